import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pandas.testing import assert_index_equal

from skcount.inputs.time.calendar import Calendar
from skcount.inputs.time.times import read_times

FREQUENCIES = [
    "D",
    "3D",
    "W-WED",
    "2W-SUN",
    "MS",
    "ME",
    "2MS",
    "QS",
    "QE",
    "QS-FEB",
    "YS",
    "YE-JUN",
]
REGULAR = {
    **{f: pd.date_range("1969-11-03", periods=40, freq=f) for f in [*FREQUENCIES, "B", "15min"]},
    "spring hours": pd.date_range("2024-03-30 12:00", periods=40, freq="h", tz="Europe/Berlin"),
    "autumn hours": pd.date_range("2024-10-26 12:00", periods=40, freq="h", tz="Europe/Berlin"),
    "local days": pd.date_range("2024-03-20 09:00", periods=40, freq="D", tz="Europe/Berlin"),
    "local months": pd.date_range("2024-01-01", periods=40, freq="MS", tz="America/New_York"),
    "fixed offset": pd.date_range("2024-03-20", periods=40, freq="D", tz="-03:30"),
    "seconds": pd.date_range("2024-03-20", periods=40, freq="D", unit="s"),
    "mid-month": pd.date_range("2024-01-15", periods=40, freq=pd.DateOffset(months=1)),
    **{f"period {f}": pd.period_range("2020", periods=40, freq=f) for f in ["M", "2M", "W", "Q"]},
    "integers": pd.Index(np.arange(-3, 37)),
    "decades": pd.Index(np.arange(1700, 2100, 10)),
}


@pytest.mark.parametrize("name", REGULAR)
@pytest.mark.parametrize("seen", [np.arange(25), [24, 3, 0, 1, 1, 2, 7, 8, 9, 10, 11, 12, 13, 20]])
def test_the_calendar_continues_the_users_own(name, seen):
    times = REGULAR[name]
    calendar = pickle.loads(pickle.dumps(Calendar.infer(list(times[3:][seen]))))
    assert_array_equal(calendar.locate(times), np.arange(-3, 37))
    assert list(calendar.times(np.arange(-3, 37))) == list(times)
    assert list(calendar.moved(5).times([0, 4])) == list(times[[8, 12]])
    assert b"pandas" not in pickle.dumps(calendar)


@pytest.mark.parametrize("name", REGULAR)
def test_times_keep_their_type_and_frequency(name):
    times = REGULAR[name]
    future = Calendar.infer(times[:20]).times(range(20, 40))
    assert_index_equal(future, times[20:])
    assert getattr(future, "freq", None) == getattr(times, "freq", None)


@pytest.mark.parametrize("freq", ["BME", "BMS", "WOM-2TUE", "SMS"])
def test_other_offsets(freq):
    times = pd.date_range("2020-01-01", periods=30, freq=freq)
    calendar = Calendar.infer(times[5:25] if freq == "SMS" else list(times[5:25]))
    assert_array_equal(calendar.locate(times), np.arange(-5, 25))
    assert list(calendar.times(range(-5, 25))) == list(times)
    assert not calendar.find(times + pd.Timedelta(days=1))[1].any()


@given(st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)), st.sampled_from(FREQUENCIES))
def test_any_start_continues_as_pandas_does(start, freq):
    times = pd.date_range(start, periods=12, freq=freq)
    assert list(Calendar.infer(list(times[:6])).times(range(12))) == list(times)


def test_local_hours_keep_their_step_over_a_clock_change():
    times = pd.date_range("2024-03-29", periods=20, freq="6h").tz_localize("Europe/Berlin")
    assert list(Calendar.infer(times[:15]).times(range(20))) == list(times)


def test_a_stated_frequency_makes_gaps():
    assert_array_equal(Calendar.infer([0, 4, 8], 2).locate([8]), [4])
    calendar = Calendar.infer(["2024-01-31", "2024-03-31"], "M")
    assert calendar.times([1])[0] == pd.Timestamp("2024-02-29")
    with pytest.raises(ValueError, match="freq='fortnight'"):
        Calendar.infer(["2024-01-31"], "fortnight")


def test_times_off_the_calendar():
    calendar = Calendar.infer(pd.date_range("2024-01-01", periods=5, freq="W-MON"))
    assert_array_equal(calendar.find(["2024-01-08", "2024-01-09"])[1], [True, False])
    with pytest.raises(ValueError, match="2024-01-09 is not on the calendar"):
        calendar.locate(["2024-01-09"])
    with pytest.raises(ValueError, match="another type"):
        calendar.locate([1, 2])


@pytest.mark.parametrize(
    ("freq", "typo", "message"),
    [
        ("D", "2204-01-05", "2204-01-05. Is a year mistyped"),
        ("min", "2042-01-05", "Is a year mistyped"),
        ("W-MON", "2204-01-05", "2204-01-05 is out of step"),
        ("W-MON", "2024-02-06", "2024-02-06 is out of step"),
        ("MS", "2024-06-02", "2024-06-02 is out of step"),
        ("D", "2024-01-06 00:01", "2024-01-06 00:01:00 is out of step"),
    ],
)
def test_a_mistyped_time_is_named(freq, typo, message):
    times = list(pd.date_range("2024-01-01", periods=30, freq=freq))
    times[5] = pd.Timestamp(typo)
    with pytest.raises(ValueError, match=message):
        Calendar.infer(times)


@pytest.mark.parametrize("times", [[202351, 202352, 202401], [20240130, 20240131, 20240201]])
def test_dates_packed_in_integers_are_refused(times):
    with pytest.raises(ValueError, match="dates written as integers"):
        Calendar.infer(times)


def test_a_long_count_from_zero_is_not_a_packed_date():
    assert Calendar.infer(np.arange(202301, 202500)).freq == 1


@pytest.mark.parametrize(
    "times",
    [
        ["2024-01-08", " 2024-01-15"],
        ["2024-01-08", "2024-01-15T00:00:00"],
        ["2024/1/8", "2024/1/15"],
        ["08/01/2024", "15/01/2024"],
        ["1/8/2024", "1/15/2024"],
        ["8.1.2024 00:00", "15.1.2024 00:00"],
        ["8 Jan 2024", "January 15, 2024"],
        ["20240108", "20240115"],
        ["2024-W02", "2024W03"],
        [datetime.date(2024, 1, 8), datetime.date(2024, 1, 15)],
        pd.Categorical(["2024-01-08", "2024-01-15"]),
        pd.Series(pd.to_datetime(["2024-01-08", "2024-01-15"])).astype("timestamp[us][pyarrow]"),
        pd.Series(pd.to_datetime(["2024-01-08", "2024-01-15"]).date, dtype="date32[pyarrow]"),
    ],
)
def test_spellings_of_dates(times):
    assert list(read_times(times, "y")) == [pd.Timestamp("2024-01-08"), pd.Timestamp("2024-01-15")]


def test_other_spellings():
    for times in (["1", "02"], [1.0, 2.0], pd.array([1, 2]), np.array([1, 2], dtype="uint8")):
        assert_index_equal(read_times(times, "y"), pd.Index([1, 2]))
    assert read_times(["2024-Q1"], "y")[0] == pd.Period("2024Q1")
    hours = read_times(["2024-03-31 01:00+01:00", "2024-03-31 03:00+02:00"], "y")
    assert hours[1] - hours[0] == pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2024", "01/03/2024"], "Day and month are ambiguous"),
        (["13/02/2024", "02/14/2024"], "day first in '13/02/2024'"),
        (["13/02/24", "14/02/24"], "year is ambiguous"),
        (["2024-01-01", "02/01/2024"], "two formats"),
        (["2024-01-01", "Total"], "'Total'"),
        (["2024-01-01", "2024-02-30"], "'2024-02-30'"),
        (["Jan", "Feb"], "'Jan'"),
        (["2024-01-01", None], "missing in row 1"),
        ([1, 1.5], "1.5"),
    ],
)
def test_unreadable_times(times, message):
    with pytest.raises(ValueError, match=message):
        read_times(times, "y")
