"""Chronos-2 itself. `make test-pretrained` runs these, and downloads its weights once."""

import numpy as np
import pandas as pd
import pytest

from forecasters.models.table import MODELS
from tests.support.pretrained import issue, office
from tests.support.programs import morrowatt

pytestmark = pytest.mark.skipif(
    not MODELS["chronos"].installed, reason="needs the extra pretrained"
)
OFFICE = office()[["load", "temperature"]]


@pytest.fixture(scope="module")
def by_name():
    result = issue("chronos", OFFICE)
    assert result.failure is None
    return result


@pytest.fixture
def folder(by_name, tmp_path):
    from huggingface_hub import hf_hub_download

    for name in "config.json", "model.safetensors":
        cached = hf_hub_download("amazon/chronos-2", name, local_files_only=True)
        (tmp_path / name).symlink_to(cached)
    return tmp_path


def test_it_follows_a_plan_that_only_a_covariate_tells():
    plan = np.random.default_rng(0).integers(2, size=len(OFFICE)).astype(float)
    data = OFFICE.assign(load=OFFICE["load"] + 300 * plan)

    def error(given):
        return (issue("chronos", given, context=512).values["p50"] - data["load"]).abs().mean()

    assert error(data.assign(plan=plan)) < 0.5 * error(data)


def test_a_folder_gives_the_same_forecast_as_the_name(by_name, folder):
    result = issue("chronos", OFFICE, checkpoint=str(folder))
    pd.testing.assert_frame_equal(result.values, by_name.values, check_exact=True)


@pytest.mark.parametrize("fault", ["absent", "cut short", "another model's"])
def test_broken_weights_give_a_message_and_the_fallback(folder, fault):
    from safetensors.numpy import save_file

    weights = folder / "model.safetensors"
    with weights.open("rb") as whole:
        start = whole.read(100_000)
    weights.unlink()
    if fault == "cut short":
        weights.write_bytes(start)
    elif fault == "another model's":
        save_file({"other": np.zeros(3, np.float32)}, weights)
    result = issue("chronos", OFFICE, checkpoint=str(folder))
    assert (result.model, result.traceback) == ("last-week", None)
    assert f"the weights of {folder} could not be loaded" in result.failure


def test_the_command_says_so_when_the_weights_are_neither_cached_nor_in_reach(tmp_path):
    OFFICE.to_csv(tmp_path / "meter.csv")
    result = morrowatt(
        *("forecast", tmp_path / "meter.csv", "--timezone", "Europe/Berlin", "--model", "chronos"),
        env={"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path / "empty")},
    )
    assert result.returncode == 0
    assert "the weights of amazon/chronos-2 could not be loaded" in " ".join(result.stderr.split())
    assert "Traceback" not in result.stderr
