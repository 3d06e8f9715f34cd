import numpy as np
import pandas as pd

from tests.support.in_process import meter, read_output, refusal, succeed, write_meter
from tests.support.load_files import AUTUMN, BERLIN, known_load, written
from tests.support.programs import morrowatt


def test_the_installed_command_writes_mean_power_by_utc_start(tmp_path):
    load = known_load(AUTUMN, "15min")
    text = written(load, "Datum;Bis;Verbrauch [kWh]", "{end:%d.%m.%Y;%H:%M};{kwh_comma}")
    (tmp_path / "export.csv").write_text(text, encoding="utf-16")
    result = morrowatt(
        "inspect", "export.csv", "--timezone", BERLIN, "--output", "out.csv", cwd=tmp_path
    )
    assert result.returncode == 0, result.stderr
    assert "energy per interval in kWh" in result.stdout
    assert (tmp_path / "out.csv").read_text().startswith("time,load\n2024-10-25T22:00:00Z,")
    assert list(read_output(tmp_path / "out.csv")["load"].items()) == list(load.items())


def test_gaps_and_spikes_are_reported_and_left_as_they_are(tmp_path):
    frame = meter().copy()
    frame.loc[frame.index[100:103], "load"] = np.nan
    frame.loc[frame.index[500], "load"] = 1e9
    result = succeed("inspect", write_meter(tmp_path, frame), "--output", "-")
    assert "Missing    3 intervals, from 2024-02-05 03:00 to 2024-02-05 06:00" in result.stderr
    assert "spikes: 1 interval, from 2024-02-21 19:00" in result.stderr
    assert "names no unit" in result.stderr
    output = read_output(result)
    assert list(output.index) == list(frame.index)
    np.testing.assert_allclose(output[["load", "temperature"]], frame[["load", "temperature"]])


def test_spread_energy_is_marked(tmp_path):
    times = pd.date_range("2024-01-15", periods=5, freq="1h", tz="UTC", name="time")
    pd.DataFrame({"kWh": [5000, 5001, 0, 5003, 5004]}, times).to_csv(tmp_path / "counter.csv")
    result = succeed("inspect", tmp_path / "counter.csv", "--kind", "counter", "--output", "-")
    assert read_output(result).to_dict("list") == {"load": [1] * 4, "filled": [0, 1, 1, 0]}

    (tmp_path / "as-read.csv").write_text(result.stdout)
    again = succeed("inspect", tmp_path / "as-read.csv", "--output", "-")
    assert again.stdout == result.stdout


def test_a_name_stays_text(tmp_path):
    name = "=1+1 [bold]\x1b[2J"
    path = write_meter(tmp_path, meter().assign(**{name: 1.0}))
    result = succeed("inspect", path, "--covariate", name, "--output", "-")
    assert f"'{name}" in read_output(result)
    assert "[bold]" in result.stderr
    assert "\x1b" not in result.stderr


def test_the_input_is_not_overwritten(tmp_path):
    path = write_meter(tmp_path)
    assert "overwrite" in refusal("inspect", path, "--output", path)


def test_a_refusal_names_the_file_and_the_flag(tmp_path):
    path = write_meter(tmp_path, meter().rename(columns={"load": "a"}).assign(b=meter()["load"]))
    message = refusal("inspect", path)
    assert str(path) in message
    assert "--column" in message


def test_several_files_and_their_doubts_reach_a_forecast(tmp_path):
    frame = meter().rename(columns={"load": "Demand (kW)"}).assign(price=meter()["temperature"])
    files = write_meter(tmp_path, frame[:900], "a.csv"), write_meter(tmp_path, frame[900:], "b.csv")
    flags = "--timezone", BERLIN, "--model", "last-week"
    result = succeed("forecast", *files, *flags, "--output", "-")
    assert "--label end" in result.stderr
    assert "the numbers in 'price'" in result.stderr
    assert succeed("forecast", tmp_path, *flags, "--output", "-").stdout == result.stdout
    assert "overwrite" in refusal("inspect", tmp_path, "--output", files[1])
