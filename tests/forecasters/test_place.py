from datetime import date

import pytest

from forecasters.errors import InvalidRequestError
from forecasters.place import Place, parse_weekend, regions_worth_naming


def test_the_weekend_is_the_countrys_at_that_time_unless_it_is_given():
    friday, sunday = date(2021, 6, 4), date(2021, 6, 6)
    emirates = Place("UTC", "AE")
    assert [emirates.is_weekend(day) for day in (friday, sunday, date(2023, 6, 4))] == [1, 0, 1]
    assert Place("UTC", "AE", weekend=(6,)).is_weekend(sunday)
    assert parse_weekend(["Sat", "friday"]) == (4, 5)
    with pytest.raises(InvalidRequestError, match="Mon to Sun"):
        parse_weekend(["S"])


def test_a_region_in_any_letter_case_and_days_off_by_custom():
    assert date(2024, 1, 6) in Place("UTC", "de-by").holidays([2024])
    assert date(2024, 6, 21) in Place("UTC", "SE").holidays([2024])


def test_a_region_is_suggested_where_most_keep_a_further_holiday():
    codes = "GB", "CH", "CA", "AU", "FR", "AT", "GB-ENG"
    assert [code for code in codes if regions_worth_naming(code, 2024)] == list(codes[:4])


@pytest.mark.parametrize(
    ("country", "off", "worked"),
    [
        ("BR", ["02-16", "02-17", "06-04"], ["02-18", "10-28"]),
        ("dk", ["12-24", "12-31"], ["05-01"]),
        ("CA-ON", ["08-03"], ["11-11"]),
        ("HK", ["04-03"], []),
        ("IN", [], ["02-12"]),
    ],
)
def test_optional_holidays_count_where_they_are_widely_kept(country, off, worked):
    days = {f"{day:%m-%d}" for day in Place("UTC", country).holidays([2026])}
    assert days & {*off, *worked} == set(off)
