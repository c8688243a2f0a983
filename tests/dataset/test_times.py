from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from megrel_bids.dataset.times import parse_time, read_times
from megrel_bids.errors import MegrelError
from tests.dataset.trees import put

FORMS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y%m%dT%H%M%S",
    "%Y/%-m/%-d %-H:%M:%S",
    "%-d.%-m.%Y %H:%M:%S",
    "%-d %b %Y %H:%M:%S UTC",
    "%d-%b-%Y %H:%M:%S",
    "%A, %B %-d, %Y %-I:%M:%S %p",
]


@given(st.datetimes(datetime(1890, 1, 1), datetime(2100, 1, 1)))
def test_an_unambiguous_date_is_read(time):
    time = time.replace(microsecond=0, tzinfo=UTC)
    assert {parse_time(time.strftime(form), Path()) for form in FORMS} == {time}


@pytest.mark.parametrize("cell", ["5 Jan 2021", "Jan. 5th, 2021", "2021-01-05T01:00+01:00"])
def test_a_day_alone_and_a_zone(cell):
    assert parse_time(cell, Path()) == datetime(2021, 1, 5, tzinfo=UTC)


@pytest.mark.parametrize("cell", ["01/03/2020", "5 Jan 21", "Jan 2021", "31/02/2020", "5 Foo 2021"])
def test_a_doubtful_date_is_not_guessed(cell):
    with pytest.raises(MegrelError, match="is not in the form"):
        parse_time(cell, Path())


@pytest.mark.parametrize(("other", "month"), [("13/03/2020", 3), ("3/13/2020", 1)])
def test_one_date_settles_the_order_of_its_column(tmp_path, other, month):
    rows = f"session_id\tacq_time\nses-1\t01/03/2020\nses-2\t{other}"
    first, second = read_times(put(tmp_path, "sub-01_sessions.tsv", rows)).values()
    assert (first.month, second.month, second.day) == (month, 3, 13)
