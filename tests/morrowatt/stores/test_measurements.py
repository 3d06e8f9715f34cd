import ast
from importlib import import_module
from pathlib import Path

import morrowatt
from morrowatt.records import accuracy
from morrowatt.stores.measurements import OWN_MEASUREMENTS, REWRITTEN, is_own

ROOT = Path(morrowatt.__file__).parent


def written_measurements():
    """Yield the constant that each `Points(...)` in the source is given as its measurement."""
    for path in set(ROOT.rglob("*.py")) - {ROOT / "service/demo.py"}:  # The demo plays a meter.
        if "Points(" not in (text := path.read_text()):
            continue
        module = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "Points":
                name = ast.unparse(node.args[0])
                if "measurement" not in name:  # Points that were read, or are passed on.
                    yield eval(name, vars(import_module(module)))


def test_all_that_we_write_is_listed():
    versions = {f"{name}_versions" for name in REWRITTEN}
    scores = {accuracy.MEASUREMENT, accuracy.BY_RUN}  # One call writes either.
    assert set(written_measurements()) | versions | scores == OWN_MEASUREMENTS
    assert is_own("load_components")
    assert not is_own("load_meter")
