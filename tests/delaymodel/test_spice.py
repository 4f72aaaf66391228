"""SPICE kernels, against the SPICE toolkit's own reading of them."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest

from delaymodel import DelayModel, Epoch, SpiceEphemeris, read_spk
from delaymodel.bodies.ephemeris import default_ephemeris
from delaymodel.time import Instants, Times
from tests.delaymodel.scenes import EPOCH, LANDER, PS, circle, fit_error, one_scan, orbiter, stations, worst
from vlbicore import InputError

spice = pytest.importorskip("spiceypy")
DE421 = default_ephemeris()
J2000_JD = 2_451_545.0


def past_j2000(tdb):
    return (tdb.mjd - 51544.5) * 86400 + tdb.seconds


def instants(seconds_past_j2000):
    day = int(seconds_past_j2000[0] // 86400)
    return Instants(51544 + day, seconds_past_j2000 - 86400 * day + 43200)


@pytest.fixture
def pool():
    yield lambda *paths: [spice.furnsh(str(path)) for path in paths]
    spice.kclear()


def chebyshev_records(name, first_jd, last_jd):
    """The arguments that SPICE's type 2 writers take, from DE421's own coefficients."""
    series = DE421._series
    table = series.load(name)
    days = (series.jomega - series.jalpha) / len(table)
    first, last = (int((jd - series.jalpha) // days) for jd in (first_jd, last_jd))
    start = (series.jalpha + first * days - J2000_JD) * 86400
    return start, start + (last + 1 - first) * days * 86400, days * 86400, table[first : last + 1]


@pytest.fixture(scope="module")
def planets(tmp_path_factory):
    return write_planets(tmp_path_factory.mktemp("kernels") / "planets.bsp")


def write_planets(path, origin=0):
    """A few weeks of DE421 around January 2016, as an SPK."""
    handle, series = spice.spkopn(str(path), "planets", 0), DE421._series
    names = ["mercury", "venus", "earthmoon", "mars", "jupiter", "saturn", "uranus", "neptune", "pluto", "sun"]
    segments = [(code, origin, name, 1) for code, name in enumerate(names, start=1)]
    for code, centre, name, share in [
        *segments,
        (301, 3, "moon", series.moon_share),
        (399, 3, "moon", -series.earth_share),
    ]:
        start, stop, step, table = chebyshev_records(name, 2457400, 2457415)
        data = share * table.ravel()
        spice.spkw02(
            handle, code, centre, "J2000", start, stop, name, step, len(table), table.shape[2] - 1, data, start
        )
    spice.spkcls(handle)
    return path


def write_probe(path, frame="J2000", objects=((-5, 301),)):
    tdb = past_j2000(Times(EPOCH, 0).tdb)[0]
    times = np.round(tdb) + np.arange(-600, 1200, 20.0)
    turn = spice.pxform("J2000", frame, 0)
    states = np.concatenate([vectors @ turn.T for vectors in circle(times - tdb)], axis=1) / 1000
    handle = spice.spkopn(str(path), "probe", 0)
    for code, centre in objects:
        spice.spkw13(handle, code, centre, frame, times[0], times[-1], "probe", 7, len(times), states, times)
    spice.spkcls(handle)
    return path


def test_de421_from_a_kernel_gives_the_delays_of_the_built_in_one(planets, caplog):
    ephemeris = pickle.loads(pickle.dumps(SpiceEphemeris(planets)))
    one, other = (
        DelayModel(ephemeris=e).arrivals(stations(), LANDER, EPOCH, [0, 777.7, 4e4]) for e in (DE421, ephemeris)
    )
    assert worst(one.total_s - other.total_s) < 0.02 * PS
    assert "librations are DE421's" in caplog.text


def test_the_light_time_is_that_of_spice(planets, pool, tmp_path):
    probe = write_probe(tmp_path / "probe.bsp")
    pool(planets, probe)
    _, theirs = spice.spkpos("-5", past_j2000(Times(EPOCH, 0).tdb)[0], "J2000", "CN", "EARTH")
    ours = DelayModel().arrivals(stations(), read_spk(probe), EPOCH).light_time_s[0]
    assert ours - theirs == pytest.approx(2 * 9.87e-9 / 0.984 * theirs, abs=2e-10)  # the Sun's Shapiro delay


@pytest.mark.parametrize("frame", ["J2000", "ECLIPJ2000"])
def test_an_spk_gives_the_delays_of_the_array_it_was_made_from(tmp_path, frame):
    craft = read_spk(write_probe(tmp_path / "probe.bsp", frame))
    one, other = (DelayModel().arrivals(stations(), c, EPOCH, [0, 33.3, 500]).total_s for c in (craft, orbiter()))
    assert worst(one - other) < 0.05 * PS


def test_an_object_may_be_relative_to_another_in_the_file(tmp_path):
    path = write_probe(tmp_path / "two.bsp", objects=((-5, 301), (-6, -5)))
    tdb = Times(EPOCH, [0, 100]).tdb
    moon, first, second = (
        DE421.state("moon", tdb)[0],
        *(read_spk(path, code).state(DE421, tdb)[0] for code in (-5, -6)),
    )
    assert worst((second - moon) - 2 * (first - moon)) < 1e-3
    with pytest.raises(InputError, match="objects -6, -5; choose one with 'id'"):
        read_spk(path)


def test_an_object_moves_also_within_the_tenth_of_a_microsecond_that_spice_cannot_resolve(tmp_path):
    moon_at_rest = SimpleNamespace(state=lambda *_: (0, 0))
    tdb = Times(EPOCH, 0).tdb + 1e-8 * np.arange(8)
    position, velocity = read_spk(write_probe(tmp_path / "probe.bsp")).state(moon_at_rest, tdb)
    assert np.diff(position, axis=0) / 1e-8 == pytest.approx(velocity[1:], abs=5)


def test_centres_that_lead_round_in_a_circle_are_refused(tmp_path):
    with pytest.raises(InputError, match="whose path is not in the file"):
        read_spk(write_probe(tmp_path / "two.bsp", objects=((-5, -6), (-6, -5))), -5)
    with pytest.raises(InputError, match="do not connect"):
        SpiceEphemeris(write_planets(tmp_path / "planets.bsp", origin=399)).state("earth", Times(EPOCH, 0).tdb)


def test_a_date_outside_the_kernels_is_refused_with_their_range(planets):
    with pytest.raises(InputError, match=r"2017-01-01 is outside the kernels .* from 2016-01-\d\d to 2016-0"):
        DelayModel(ephemeris=SpiceEphemeris(planets)).arrivals(stations(), LANDER, Epoch.parse("2017-01-01"))


@pytest.mark.parametrize("reader", [read_spk, SpiceEphemeris])
@pytest.mark.parametrize("size", [0, 500, 1024, 2100, 5000])
def test_a_kernel_that_is_cut_short_is_refused(planets, tmp_path, reader, size):
    (tmp_path / "cut.bsp").write_bytes(planets.read_bytes()[:size])
    with pytest.raises(InputError, match=r"cut\.bsp: not a binary SPICE kernel"):
        reader(tmp_path / "cut.bsp")


def test_a_spacecraft_kernel_is_not_an_ephemeris(tmp_path):
    with pytest.raises(InputError, match="neither planets nor"):
        SpiceEphemeris(write_probe(tmp_path / "probe.bsp"))


@pytest.mark.parametrize(("name", "code"), [("lro_slice.bsp", -85), ("kaguya_slice.bsp", -131)])
def test_real_orbits_are_read_as_spice_reads_them_and_fitted_to_1_ps(reference, pool, name, code, record_property):
    path = reference / "public" / "moon" / name
    craft = read_spk(path)
    pool(path)
    first, last = spice.spkcov(str(path), code)[:2]
    times = np.linspace(first + 1, last - 1, 40)
    theirs = 1000 * np.array([spice.spkgeo(code, time, "J2000", 301)[0] for time in times])
    ours = np.concatenate(craft.state(DE421, instants(times)), axis=1)
    ours -= np.concatenate(DE421.state("moon", instants(times)), axis=1)
    assert worst(ours - theirs) < 1e-4
    start = Epoch(51544, 43200) + (np.ceil(first) - 64.184 + 5)
    fitted, error = fit_error(one_scan(craft, start, last - first - 10, stations("Bd Ft Hh Ho Kk Sh Wz")))
    record_property("m, interval, ps", (worst(ours - theirs), fitted.interval_s, error / PS))
    assert error < PS


def test_the_lunar_pck_and_de421_turn_the_moon_as_spice_does(reference, pool, record_property):
    kernels = [reference / "public" / "moon" / name for name in ("moon_pa_de421_1900-2050.bpc", "moon_080317.tf")]
    pool(*kernels)
    tdb = Times(EPOCH, np.linspace(-2e8, 2e8, 9)).tdb
    theirs = np.array(
        [spice.sxform("MOON_ME", "J2000", time)[:, :3] @ LANDER.position_m for time in past_j2000(tdb)]
    )
    for ephemeris in (DE421, SpiceEphemeris(*kernels)):
        ours = np.concatenate(LANDER.state(ephemeris, tdb), axis=1) - np.concatenate(
            DE421.state("moon", tdb), axis=1
        )
        record_property("m", worst(ours - theirs))
        assert worst((ours - theirs)[:, :3]) < 1e-4
        assert worst((ours - theirs)[:, 3:]) < 1e-8
