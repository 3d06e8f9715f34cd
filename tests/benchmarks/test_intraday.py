from datetime import date

from benchmarks.forecast import intraday
from benchmarks.forecast.series import Series
from forecasters import simulate
from forecasters.place import Place


def test_an_update_follows_a_shift_that_the_night_did_not_know(capsys, monkeypatch):
    monkeypatch.setattr(intraday, "REFITS_A_DAY", 1)
    data = simulate(days=12, step="30min")
    data.loc["2024-01-11":, "load"] *= 1.3
    weather = data[["temperature"]]
    intraday.report([Series("plant", Place("UTC"), data["load"], weather, [date(2024, 1, 11)])])
    header, row = capsys.readouterr().out.splitlines()[2:4]
    assert header.split()[:2] == ["night", "refit"]
    assert 0 < float(row.split()[1]) < 0.6
