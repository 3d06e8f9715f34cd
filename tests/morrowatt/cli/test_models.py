import re

import pytest

from forecasters.errors import ForecastError
from forecasters.models.table import MODELS, check_model
from tests.support.in_process import succeed
from tests.support.programs import morrowatt


@pytest.mark.parametrize("flags", [(), ("--all",)])
def test_every_model_is_named(flags):
    shown = succeed("models", *flags).stdout
    assert {*MODELS, "auto"} <= set(re.findall(r"[\w+-]+", shown))
    assert max(map(len, shown.splitlines())) <= 80


def test_a_missing_extra_is_said(monkeypatch):
    monkeypatch.setattr("forecasters.models.table.find_spec", lambda name: None)
    assert "needs the extra gru: pip install '.[gru]'" in " ".join(succeed("models").stdout.split())


def test_listing_imports_no_numerical_library():
    result = morrowatt("models", env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert result.returncode == 0
    assert imported & {"typer", "numpy", "pandas", "jax"} == {"typer"}


@pytest.mark.parametrize(
    ("model", "parameters"),
    [("arima", {}), ("double-smoothing", {}), ("ddh", {"learner": "arima"})],
)
def test_a_model_that_needs_statsmodels_is_refused_without_it(monkeypatch, model, parameters):
    monkeypatch.setattr("forecasters.models.table.find_spec", lambda name: name != "statsmodels")
    check_model("ddh")
    with pytest.raises(ForecastError, match=r"pip install '.\[papers\]'"):
        check_model(model, parameters)
