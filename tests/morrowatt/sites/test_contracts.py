import os
from datetime import date

import pytest

from forecasters.portfolio.roster import counted, roster_of
from morrowatt.errors import UserError
from morrowatt.settings.contracts import Contract, read_contracts
from morrowatt.settings.loading import load_settings
from morrowatt.settings.site import Site
from morrowatt.settings.store import StoreSettings
from morrowatt.sites.fleets import explain_no_meters
from morrowatt.sites.membership import peers_of, terms_of
from morrowatt.sites.resolve import resolve_all
from morrowatt.stores.factory import open_store
from tests.support.fleets import fleet, total, write_meters
from tests.support.nights import NIGHT, Nights, berlin, cheap_site, logged
from tests.support.service import METER, write_settings


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "contracts.csv").write_text(text, encoding)
    return read_contracts(path, "id")


def test_a_spreadsheets_file_is_read(tmp_path):
    text = (
        "Name;ID;Start;End;Annual energy (MWh)\r\n"
        '"Müller; Söhne";007;2024-01-01;2024-06-30;400\r\n;;;;\r\n'
        "Again;007; 2024-09-01\r\nOther;8;;2024-02-01;3500 kwh\r\n"
    )
    renewed = Contract(start="2024-01-01", end="2024-06-30"), Contract(start="2024-09-01")
    assert read(tmp_path, text, "utf-8-sig") == {
        "007": {"contract": renewed, "annual_energy": "400 MWh"},
        "8": {"contract": (Contract(end="2024-02-01"),), "annual_energy": "3500 kWh"},
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: it needs one column 'id'"),
        ("id,start,until\n", "needs one column 'end'"),
        ("id,start,end\na,,\nb,01/02/2024,\n", "line 3: '01/02/2024' is not a date"),
        ("id,start,end\na,2024-02-01,2024-01-01\n", "ends before it starts"),
        ("id,start,end\n,2024-02-01,\n", "its 'id' is empty"),
        ("id,start,end,annual_energy\na,,,400\n", "'400' is not an energy"),
        ("id,start,end,annual_energy\na,,,3,500 kWh\n", "more cells than the header"),
    ],
)
def test_a_wrong_file_is_refused_by_its_line(tmp_path, text, message):
    with pytest.raises(UserError, match=message):
        read(tmp_path, text)


def test_a_member_counts_on_its_contracts_local_days_until_its_load_ends():
    contracts = [
        {"start": "2024-06-01"},
        {"start": "2024-01-01", "end": "2024-02-29"},
        {"start": "2024-03-01", "end": "2024-03-31"},
    ]
    site = Site(**cheap_site(contract=contracts, load=METER | {"end": date(2024, 6, 10)}))
    days = ("2024-01-01", "2024-04-01"), ("2024-06-01", "2024-06-11")
    assert terms_of(site, False).spans == tuple(
        tuple(berlin(d).timestamp() for d in x) for x in days
    )


def test_a_meter_under_contract_is_a_site_without_recent_readings(tmp_path):
    settings = StoreSettings(url=f"sqlite:///{tmp_path}/db")
    store = open_store(settings)
    write_meters(store, "live", "unlisted", region="north")
    write_meters(store, "silent", "left", days=10, region="south")
    (tmp_path / "contracts.csv").write_text(
        "id,start,end,like\nlive,,,\nsilent,,,\nleft,,2024-01-10,\n"
        "tomorrow,2024-02-06,,live\nnext-month,2024-03-01,,\n"
    )
    weather = {"temperature": {"measurement": "weather", "field": "t", "match": "region"}}
    overrides = {"stated": {"contract": {"start": "2024-02-01"}, "like": "nobody"}}
    sites = {
        "f": fleet(contracts="contracts.csv", weather=weather, overrides=overrides),
        "alone": cheap_site(annual_energy="8766 kWh"),
        "all": total("f-live", "alone"),
    }
    configured = load_settings(write_settings(tmp_path, settings, sites))
    resolved = resolve_all(configured, store, berlin(NIGHT))
    store.close()
    found = resolved.sites
    regions = {n[2:]: found[n].weather["temperature"].tags["region"] for n in resolved.fleets["f"]}
    north = dict.fromkeys(["live", "unlisted", "tomorrow"], "north")
    assert regions == north | {"silent": "south", "stated": ""}
    assert next(iter(peers_of("f-tomorrow", found, configured.sites))) == "f-live"
    assert list(peers_of("alone", found, configured.sites)) == ["f-live"]
    assert found["alone"].annual_mean == 1
    unlisted, unknown = resolved.remarks
    assert "no row for 'unlisted'" in unlisted and "'nobody' is no metered site" in unknown


def test_a_running_service_follows_the_file_and_outlasts_a_wrong_one(tmp_path, caplog):
    def write(row):
        path.write_text(f"id,start,end\na,,\n{row}\n")
        os.utime(path, (nights.now.timestamp(),) * 2)
        nights.after(60)
        issue = nights.state.sites["all"].issue
        return issue.revision, set(
            counted(roster_of(issue.roster), berlin("2024-02-06"), issue.end)
        )

    path = tmp_path / "contracts.csv"
    with Nights(StoreSettings(url=f"sqlite:///{tmp_path}/db")) as nights:
        write_meters(nights.store, "a", "b")
        nights.start({"f": fleet(contracts=path), "all": total("f")})
        assert write("b,,") == (0, {"f-a", "f-b"})
        assert write("b,,2024-02-05") == (1, {"f-a"})
        assert write("b,,5.2.2024") == (1, {"f-a"})
        assert "contracts.csv, line 3" in logged(caplog, "ERROR")[0]
        with pytest.raises(UserError, match="line 3"):
            explain_no_meters(nights.store, nights.settings.sites["f"], nights.now)
