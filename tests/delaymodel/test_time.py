import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given
from hypothesis import strategies as st

from delaymodel import Epoch
from delaymodel.time import Times
from vlbicore import InputError


@pytest.mark.parametrize(
    "text",
    [
        "2016-01-20T17:10:30", "2016-01-20 17:10:30.000Z", "2016/1/20 17:10:30 UTC", "2016-020T17:10:30",
        "2016y020d17h10m30s", "MJD 57407.715625", "57407,715625", "2016-01-21T01:10:30+08:00",
        "2016-01-20T13:40:30-03:30",
    ],
)  # fmt: skip
def test_spellings_of_one_instant(text):
    assert Epoch.parse(text) == Epoch(57407, 61830)


@pytest.mark.parametrize(
    "text",
    ["01/02/2016", "2015-02-29", "2015-366", "2016-01-20T24:00", "2016-01-20T17:10:60", "2016-01-20T23:59:60", ""],
)
def test_dates_that_are_ambiguous_or_do_not_exist_are_refused(text):
    with pytest.raises(InputError, match="found"):
        Epoch.parse(text)


@pytest.mark.parametrize(
    ("before", "after", "seconds"),
    [
        ("2016-01-20T23:59:59", "2016-01-21T00:00:01", 2),
        ("2015-12-31T23:59:59", "2016-01-01T00:00:01", 2),
        ("2015-06-30T23:59:59", "2015-07-01T00:00:01", 3),
        ("2016-12-31T23:59:59", "2017-01-01T00:00:01", 3),
        ("2016-12-31T23:59:59", "2016-12-31T23:59:60.500", 1.5),
    ],
)
def test_epochs_count_elapsed_seconds(before, after, seconds):
    first, last = Epoch.parse(before), Epoch.parse(after)
    assert last - first == seconds
    assert (first + seconds).iso().startswith(after)
    assert last + -seconds == first


@given(st.integers(57750, 57756), st.integers(0, 86399), st.integers(-400_000, 400_000))
def test_adding_and_subtracting_agree_around_a_leap_second(mjd, second, step):
    epoch = Epoch(mjd, second)
    assert (epoch + step) - epoch == step
    assert Epoch.parse((epoch + step).iso()) == epoch + step


def test_tt_and_tdb_are_astropys():
    labels = ["2016-12-31T23:59:59", "2016-12-31T23:59:60", "2017-01-01T00:00:00"]
    ours = Times(Epoch.parse(labels[0]), [0, 1, 2])
    for scale in ("tt", "tdb"):
        with iers.conf.set_temp("auto_download", False):
            theirs = getattr(Time(labels), scale)
        whole, fraction = getattr(ours, scale).julian()
        assert np.abs((theirs.jd1 - whole) + theirs.jd2 - fraction).max() * 86400 < 1e-10


def test_utc_repeats_a_second_at_a_leap_second():
    times = Times(Epoch.parse("2016-12-31T23:59:50"), [0, 10.5, 11.5])
    assert times.leap_seconds.tolist() == [36, 36, 37]
    assert 86_400 * (times.utc_days - 57754) == pytest.approx([-10, 0.5, 0.5], abs=1e-5)


@pytest.mark.parametrize("seconds", [[], [np.nan], [[0, 1]]])
def test_times_must_be_a_flat_list_of_numbers(seconds):
    with pytest.raises(InputError, match="finite seconds"):
        Times(Epoch(57407), seconds)


@pytest.mark.parametrize(("scale", "clock"), [("TAI", "17:11:06"), ("tt", "17:11:38.184"), ("GPS", "17:10:47")])
def test_text_in_another_time_scale_becomes_utc(scale, clock):
    assert Epoch.parse(f"2016-01-20T{clock}", scale).iso() == "2016-01-20T17:10:30.000"


@pytest.mark.parametrize(("scale", "message"), [("TDB", "expected one of UTC"), ("TAI", "no leap seconds")])
def test_unknown_scale_and_a_leap_second_outside_utc_are_refused(scale, message):
    with pytest.raises(InputError, match=message):
        Epoch.parse("2016-12-31T23:59:60", scale)


@pytest.mark.parametrize(
    ("given", "day_and_second"),
    [
        ((57753, 86_400.5), (57753, 86_400.5)),
        ((57753, 86_401.5), (57754, 0.5)),
        ((57754, -0.5), (57753, 86_400.5)),
        ((57754, -86_400.5), (57753, 0.5)),
    ],
)
def test_a_leap_second_belongs_to_the_day_that_it_ends(given, day_and_second):
    epoch = Epoch(*given)
    assert (epoch.mjd, epoch.seconds) == day_and_second
