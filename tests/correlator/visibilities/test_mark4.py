import json

import numpy as np
import pytest

from correlator import read_visibilities
from delaymodel import Epoch
from tests.correlator.job.samples import edited
from tests.correlator.visibilities import mark4_files as made
from vlbicore import InputError


@pytest.fixture(params=[False, True], ids=["spectra", "lags"])
def scan(request, tmp_path):
    return read_visibilities(made.write_scan(tmp_path / "366-1200", hardware=request.param))[0]


def test_a_late_signal_has_the_phase_2_pi_f_delay_in_both_sidebands(scan):
    for band in scan.bands:
        left = band.vis[:, 0, 0] * np.exp(-2j * np.pi * band.frequency_hz * made.DELAY_S)
        inner = left[:, 2:-2]  # a finite number of lags leaves ripples, most at the edges
        assert np.abs(np.angle(inner, deg=True)).max() < 1
        assert abs(np.angle(inner.mean(), deg=True)) < 0.05
        assert np.abs(inner).mean() == pytest.approx(made.AMPLITUDE, rel=0.01)
        assert (band.weight == 0.75).all()


def test_sidebands_on_one_edge_are_two_bands_with_one_letter(scan):
    found = [(band.label, band.lower_hz, band.lo_hz) for band in scan.bands]
    assert found == [("a", 2230.99e6, 2230.99e6), ("b", 8208.99e6, 8212.99e6), ("b", 8212.99e6, 8212.99e6)]
    assert (scan.name, scan.source, scan.stations, scan.codes) == ("366-1200", "3C84", ("AA", "BB"), ("A", "B"))
    assert scan.epoch == Epoch.parse("2016-12-31T12:01:01")
    assert scan.time_s.tolist() == [0.5, 1.5, 2.5, 3.5]


def test_delays_and_clocks_have_the_opposite_sign_to_fourfits(scan):
    since_noon_s = made.START_S + scan.time_s  # across the end of the first spline
    for name, (offset_s, rate) in zip(scan.stations, made.MODELS.values(), strict=True):
        assert scan.delays[name](scan.time_s) == pytest.approx(-offset_s - rate * since_noon_s, abs=1e-16)
    assert scan.clocks["AA"](scan.time_s) == pytest.approx(-2.5e-6 - 1e-12 * since_noon_s, abs=1e-18)
    assert scan.clocks["BB"](0) == 0


def test_tones_are_at_their_sky_frequencies_with_the_phase_of_their_delay(scan):
    for band, first_mhz in zip(scan.bands, (2231, 8210, 8213), strict=True):
        for station, delay_s in enumerate(made.TONE_DELAYS_S.values()):
            comb = band.phase_cal[station, "R"]
            assert comb.frequency_hz == pytest.approx(1e6 * (first_mhz + np.arange(3)), abs=1)
            expected = 0.05 * np.exp(2j * np.pi * comb.frequency_hz * delay_s)
            assert np.abs(comb.values - expected).max() < 1e-6


def test_an_experiment_gives_each_scan_as_alone_and_names_what_it_leaves_out(tmp_path, caplog):
    roots = [made.write_scan(tmp_path / name) for name in ("a", "b", "c", "d")]
    again = made.write_scan(tmp_path / "b", hardware=True, code="0ZZZZZ")
    (tmp_path / "c" / "AB..0ABCDE").unlink()
    roots[3].unlink()
    (tmp_path / "a" / "AB.X.1.0ABCDE").write_bytes(b"a fringe file")
    scans = read_visibilities(tmp_path)
    assert [scan.name for scan in scans] == ["a", "b", "b_2"]
    assert f"{roots[2]} has no baseline files" in caplog.text
    assert f"{tmp_path / 'd'} has no root file" in caplog.text
    for scan, root in zip(scans, (*roots[:2], again), strict=True):
        assert np.array_equal(scan.bands[0].vis, read_visibilities(root)[0].bands[0].vis)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("AB..0ABCDE", lambda raw: raw[:-5], r"AB\.\.0ABCDE: ends inside the type-120 record at byte 2,148"),
        ("AB..0ABCDE", lambda raw: raw[:300] + b"9" + raw[301:], "byte 300 starts b'92000"),
        ("AB..0ABCDE", lambda raw: raw.replace(b"S00UR", b"K00UR"), "names the channel 'K00UR'"),
        ("B..0ABCDE", lambda raw: raw[:128], r"B\.\.0ABCDE: has no delay model"),
        ("3C84.0ABCDE", lambda raw: raw.replace(b"1.0 sec", b"soon"), "line 31: ap_length is 'soon'"),
        ("3C84.0ABCDE", lambda raw: raw.replace(b"difx", b"Bonn"), "the root's correlator does not write"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, name, change, message):
    root = made.write_scan(tmp_path)
    (tmp_path / name).write_bytes(change((tmp_path / name).read_bytes()))
    with pytest.raises(InputError, match=message):
        read_visibilities(root)[0]


def _fourfit_runs(reference, mode):
    """Each fringe that the real fourfit found with phase cal in this mode, and the scan that it was in."""
    folder = reference / "public" / "mark4"
    runs = [
        (folder / run["root"], run["fringes"])
        for run in json.loads((folder / "fourfit.json").read_text())["runs"]
        if run["control"] == f"control/{'default' if mode == 'multitone' else mode}.cf"
    ]
    for case in (reference / "difx").glob("*/fourfit.json"):
        if run := json.loads(case.read_text())["runs"].get(mode):
            runs.append((case.parent / "1234", run["fringes"]))
    for path, fringes in runs:
        scan = read_visibilities(path)[0]
        yield from ((scan, fringe) for fringe in fringes if fringe["quality"] != "0")


def test_fourfits_model_snr_and_phase_come_back_at_its_delay_and_rate(reference):
    count = 0
    for count, (scan, fringe) in enumerate(_fourfit_runs(reference, "manual"), start=1):  # noqa: B007
        ends, epoch_s = tuple(map(scan.codes.index, fringe["baseline"])), scan.epoch - scan.start
        first, second = (scan.stations[end] for end in ends)
        assert scan.epoch == Epoch.parse(fringe["frt"])
        apriori_us = 1e6 * (scan.delays[first](epoch_s) - scan.delays[second](epoch_s))
        assert apriori_us == pytest.approx(fringe["apriori_delay_us"], abs=1e-9)
        assert -1e6 * scan.clocks[second](epoch_s) == pytest.approx(fringe["rem_clock_us"], abs=1e-6)

        total = weights = samples = 0
        edges = {channel["id"]: channel["sky_freq_hz"] for channel in fringe["channels"]}
        for band in (band for band in scan.bands if band.label in edges):
            assert band.lo_hz == pytest.approx(edges[band.label], abs=200)
            place = slice(None), scan.baselines.index(ends), band.products.index(fringe["pol"])
            turns = 1e-6 * (
                band.lo_hz * fringe["resid_rate_us_s"] * (scan.time_s[:, None] - epoch_s)
                + (band.lo_hz - 1e6 * fringe["ref_freq_mhz"]) * fringe["resid_mbd_us"]
                + (band.frequency_hz - band.lo_hz) * fringe["resid_sbd_us"]
            )
            weight = band.weight[place]
            total += weight @ (band.vis[place] * np.exp(-2j * np.pi * turns)).mean(axis=1)
            weights += weight.sum()
            samples += weight @ band.efficiency[place] ** 2 * 2 * band.width_hz * scan.t_int_s
        assert abs(total) / weights * np.sqrt(samples) == pytest.approx(fringe["snr"], rel=0.015)
        # fourfit puts DiFX's lower sidebands one channel too high, which turns them by up to 2° here.
        assert abs(np.angle(total * np.exp(-1j * np.radians(fringe["resid_phase_deg"])), deg=True)) < 2
    assert count == 28


def test_phase_cal_at_mid_band_is_the_opposite_of_fourfits(reference):
    errors = []
    for scan, fringe in _fourfit_runs(reference, "multitone"):
        for channel in fringe["channels"]:
            (band,) = (band for band in scan.bands if band.label == channel["id"])
            for code, side in zip(fringe["baseline"], ("ref", "rem"), strict=True):
                comb = band.phase_cal[scan.codes.index(code), "R"]
                tones = comb.values.mean(axis=0)
                turns = np.angle(np.vdot(tones[:-1], tones[1:])) * (
                    comb.frequency_hz - band.lower_hz - band.width_hz / 2
                )
                middle = np.mean(tones * np.exp(-1j * turns / 1e6))
                # fourfit shows DiFX's upper-sideband tones half a turn on, at every station alike.
                middle *= -1 if scan.start.mjd > 57_000 else 1
                errors.append(
                    np.angle(middle * np.exp(1j * np.radians(channel[f"{side}_pc_phase_deg"])), deg=True)
                )
    assert len(errors) == 108
    assert np.abs(errors).max() < 0.5


def test_blocks_and_keywords_that_are_usual_in_a_root_file_bring_no_note(tmp_path, caplog):
    root = made.write_scan(tmp_path / "366-1200", hardware=True)
    root.write_text(root.read_text().replace("mk4_site_ID = A;", "mk4_site_ID = A; zen_atmos = 7.5 nsec;"))
    assert read_visibilities(root)[0].stations == ("AA", "BB")
    assert caplog.messages == []


def edited_scan(folder, *changes, **options):
    root = made.write_scan(folder, **options)
    for old, new in changes:
        root.write_text(edited(root.read_text(), old, new))
    return read_visibilities(root)[0]


def own_oscillator(offset_hz):
    """Changes that give station B channels of its own, this much higher."""
    channels = [
        f"chan_def = {name} : : {(lo_hz + offset_hz) / 1e6} MHz : {side} : 4.0 MHz : &Ch : &B1;"
        for name, (lo_hz, side) in made.CHANNELS.items()
    ]
    block = f"$FREQ; def g; {' '.join(channels)} sample_rate = 8.0 Ms/sec; enddef; def f;"
    return ("f:Aa:Bb;", "f:Aa; ref $FREQ = g:Bb;"), ("$FREQ; def f;", block)


def test_a_late_station_loses_the_periods_before_it_and_the_epoch_is_by_default_amid_the_rest(tmp_path):
    scan = edited_scan(tmp_path, ("Bb : 0 sec", "Bb : 2 sec"), ("fourfit_reftime = 2016y366d12h01m01s;", ""))
    assert scan.bands[0].weight[:, 0, 0].tolist() == [0, 0, 0.75, 0.75]
    assert scan.epoch - scan.start == 3


@pytest.mark.parametrize(("offset_hz", "bands"), [(3_900, 3), (4_100, 6)])
def test_oscillators_within_a_thousandth_of_the_width_are_one_band(tmp_path, offset_hz, bands):
    made.write_scan(tmp_path)
    (tmp_path / "BA..0ABCDE").write_bytes((tmp_path / "AB..0ABCDE").read_bytes().replace(b"AB\0", b"BA\0", 1))
    assert len(edited_scan(tmp_path, *own_oscillator(offset_hz)).bands) == bands


def test_edges_over_a_quarter_of_the_width_apart_have_their_own_letters_and_are_no_pair(tmp_path):
    assert [band.label for band in edited_scan(tmp_path, ("2230.99", "8214.09")).bands] == ["a", "a", "b"]
    with pytest.raises(InputError, match="expected the same frequency"):
        edited_scan(tmp_path, *own_oscillator(1.1e6))


def test_counts_that_all_lags_share_give_the_same_spectra(tmp_path, monkeypatch):
    def shared(*channel, each=made._lags):
        _, count, body = each(*channel)
        counts = np.frombuffer(body[16:], ">i4").reshape(count, 4)
        return 2, count, body[:16] + counts[0, 1::2].tobytes() + counts[:, ::2].tobytes()

    expected = edited_scan(tmp_path, hardware=True).bands[0]
    monkeypatch.setattr(made, "_lags", shared)
    found = edited_scan(tmp_path, hardware=True).bands[0]
    assert np.array_equal(found.vis, expected.vis)
    assert np.array_equal(found.weight, expected.weight)
    # HOPS's factors for the Mark4 correlator and for one bit
    assert found.efficiency[0, 0, 0] == pytest.approx(0.8995 * 0.637)
