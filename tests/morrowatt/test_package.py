import subprocess
import sys
import tomllib

import pytest

import forecasters
import morrowatt
from tests.support.programs import ROOT


@pytest.mark.parametrize("name", ["MODELS", "ForecastError", "simulate"])
def test_both_packages_offer_the_same_objects(name):
    assert name in morrowatt.__all__
    assert getattr(morrowatt, name) is getattr(forecasters, name)


def test_the_version_is_the_projects():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert morrowatt.__version__ == project["version"]


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(morrowatt, "predict")


def test_importing_the_package_does_not_import_pandas():
    program = "import sys, morrowatt; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"
