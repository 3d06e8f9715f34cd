import pytest

from morrowatt.errors import UserError
from morrowatt.settings.loading import load_settings
from morrowatt.settings.store import StoreSettings
from tests.support.service import METER, site, write_settings

SQL = {"type": "postgresql", "url": "postgresql://reader@localhost/energy"}
HOME = {"type": "home-assistant", "url": "http://localhost:8123"}
NAMED = METER | {"source": "Meter-DB"}


def load(folder, source, part=NAMED, **changes):
    sites = {"plant": site(load=part, **changes)}
    path = write_settings(folder, StoreSettings(), sites, sources={"Meter-DB": source})
    return load_settings(path)


@pytest.mark.parametrize(
    ("source", "part", "message"),
    [
        (SQL, METER | {"source": "db"}, r"no source 'db'; add \[sources.db\], or name 'Meter-DB'"),
        (SQL, METER | {"time_column": "t"}, "also name its `source`"),
        (SQL, NAMED | {"time_column_zone": "Berlin"}, "time_column_zone"),
        (SQL | {"url": "http://localhost"}, NAMED, "must look like .postgresql://"),
        (SQL | {"url": "postgresql://h/db?password=hunter22"}, NAMED, "out of the url"),
        (SQL | {"keep_copy": True}, NAMED, "remove `keep_copy`"),
        (SQL | {"password_file": "absent"}, NAMED, "absent"),
        (HOME | {"type": "mysql"}, NAMED, "'postgresql', 'prometheus'"),
        (HOME | {"type": "influxdb"}, NAMED, "InfluxDB needs `database`"),
        (HOME | {"database": "energy"}, NAMED, "has no `database`"),
        (HOME, NAMED | {"kind": "energy", "unit": "kWh"}, 'set kind = "counter"'),
        (HOME, NAMED | {"label": "end"}, "neither `label`"),
    ],
)
def test_what_would_be_misread_is_refused(tmp_path, source, part, message):
    with pytest.raises(UserError, match=message) as caught:
        load(tmp_path, source, part)
    assert "hunter22" not in str(caught.value)


def test_an_override_names_a_known_source_too(tmp_path):
    fleet = NAMED | {"each": "id"}
    with pytest.raises(UserError, match="no source 'old'"):
        load(tmp_path, SQL, fleet, overrides={"7": {"load": {"source": "old"}}})


def test_a_password_comes_from_the_url_a_file_or_a_variable(tmp_path, monkeypatch):
    def source(**changes):
        return load(tmp_path, SQL | changes).sources["Meter-DB"]

    given = source(url="postgresql://reader:a%40b@localhost/energy")
    assert (given.url, given.secret()) == ("postgresql://localhost/energy", "a@b")
    (tmp_path / "password").write_text("from a file\n")
    assert source(password_file="password").secret() == "from a file"
    monkeypatch.setenv("MORROWATT_SOURCES__METER_DB__PASSWORD", "from a variable")
    assert (source().username, source().secret()) == ("reader", "from a variable")
