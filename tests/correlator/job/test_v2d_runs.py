"""Recordings made here, correlated through a .v2d that describes them.

Two recorders stand at one site, so their signals differ only by their clocks, whatever the delay model says.
The site is the North Pole: elsewhere the Earth's spin would shift such narrow channels by a tenth of their width.
"""

import numpy as np
import pytest

from correlator.run import correlate
from correlator.visibilities.load import read_visibilities
from fringefit import fit_fringes
from tests.correlator.job.samples import channels, load_v2d, scan, vex

NARROW_HZ, WIDE_HZ = 64_000, 256_000
NARROW = [round(8400 + 2 * group + 0.064 * i, 3) for group in range(4) for i in range(3)]  # MHz
WIDE = [8400, 8402, 8404, 8406]
JUMP_S, CORRELATION, SECONDS = 1.7e-6, 0.3, 4
BREAK = "$CLOCK; def On; clock_early = 2016y020d : 0 usec; clock_early = 2016y020d17h20m12s : -1.7 usec; enddef;"
FIRST_SECOND = 19 * 86_400 + 62_410  # of 2016, which is VDIF's epoch 32


def vdif_frames(voltage, second, thread):
    """One second of one channel, in 25 frames of two-bit samples."""
    codes = np.digitize(voltage / voltage.std(), [-0.9816, 0, 0.9816]).reshape(-1, 4)
    payloads = (codes << np.array([0, 2, 4, 6])).sum(axis=1).astype(np.uint8).reshape(25, -1)
    for number, payload in enumerate(payloads):
        words = [FIRST_SECOND + second, 32 << 24 | number, 4 + len(payload) // 8, 1 << 26 | thread << 16]
        yield np.array([*words, 0, 0, 0, 0], dtype="<u4").tobytes() + payload.tobytes()


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """Badary has phase-cal tones, and after two seconds Onsala's clock falls behind."""
    folder, random = tmp_path_factory.mktemp("recordings"), np.random.default_rng(5)

    def noise(hertz):
        return random.standard_normal(2 * hertz).view(complex)

    def voltage(sky):
        return np.fft.irfft(np.sqrt(CORRELATION) * sky + np.sqrt(1 - CORRELATION) * noise(len(sky)), 2 * len(sky))

    with (folder / "Bd.vdif").open("wb") as narrow, (folder / "On.vdif").open("wb") as wide:
        for second in range(SECONDS):
            for group, edge in enumerate(WIDE):
                sky = noise(WIDE_HZ)
                turns = (1e6 * edge + np.arange(WIDE_HZ)) * JUMP_S * (second >= 2)
                wide.writelines(vdif_frames(voltage(sky * np.exp(2j * np.pi * turns)), second, group))
                for i in range(3):
                    part = sky[i * NARROW_HZ : (i + 1) * NARROW_HZ].copy()
                    part[[20_000, 40_000, 60_000] if group == i == 0 else []] += 60
                    narrow.writelines(vdif_frames(voltage(part), second, 3 * group + i))
    return folder


@pytest.fixture
def run(recordings, tmp_path):
    def correlated(scans, settings="", more=""):
        site = "X = 1 Y = 0 Z = 6356800"
        for name, comb in (("Bd", 0.02), ("On", 0)):
            settings += f"\nANTENNA {name} {{ file = {recordings / name}.vdif phaseCalInt = {comb} {site} }}"
        text = vex(scans, Bd=channels(NARROW_HZ / 1e6, *NARROW), On=channels(WIDE_HZ / 1e6, *WIDE), more=more)
        job = load_v2d(tmp_path, settings + "\nSETUP s { tInt = 0.25 nChan = 16 }", text)
        correlate(job, tmp_path / "out.h5", threads=1)
        return read_visibilities(tmp_path / "out.h5")

    return correlated


def test_the_injected_correlation_comes_back_from_twelve_channels_against_four(run):
    (result,) = run([scan(Bd=(0, 2), On=(0, 2))])
    cross = result.baselines.index((0, 1))
    means = [band.vis[:, cross, 0].mean() for band in result.bands]
    assert means == pytest.approx([CORRELATION] * 12, rel=0.05)


def test_totals_are_right_on_both_sides_of_a_clock_break(run, tmp_path):
    spans = {"Bd": (0, 1), "On": (0, 1)}
    results = run([scan("A", **spans), scan("B", "2016y020d17h20m13s", **spans)], more=BREAK)
    assert [float(own.clocks["ON"](0.5)) for own in results] == pytest.approx([0, JUMP_S], abs=1e-15)
    for row, truth_s in zip(fit_fringes(tmp_path / "out.h5", pcal="off"), (0, -JUMP_S), strict=True):
        assert row.delay_error_s < 1e-9
        assert row.total_delay_s == pytest.approx(truth_s, abs=4 * row.delay_error_s)


def test_a_break_within_a_scan_leaves_the_fringe_in_phase(run):
    (result,) = run([scan(Bd=(0, 4), On=(0, 4))], more=BREAK)
    cross = result.baselines.index((0, 1))
    means = np.mean([band.vis[:, cross, 0] for band in result.bands], axis=(0, 2))
    assert means == pytest.approx([CORRELATION] * 16, rel=0.1)


def test_data_after_a_stations_own_stop_have_no_weight(run):
    (result,) = run([scan(Bd=(0, 4), On=(0, 2))], "minSubarray = 1")
    weight = {pair: result.bands[0].weight[:, i, 0] for i, pair in enumerate(result.baselines)}
    assert weight[0, 0][1:] == pytest.approx(1, abs=0.01)
    assert weight[0, 1][1:8] == pytest.approx(1, abs=0.01)
    assert not weight[0, 1][9:].any()  # the ninth begins earlier by the station's clock
    assert not weight[1, 1][9:].any()


def test_one_station_gives_spectra_and_phase_cal(run):
    (result,) = run([scan(Bd=(0, 2), On=(0, 2))], "antennas = Bd")
    assert (result.stations, len(result.bands)) == (("BD",), 12)
    assert result.bands[0].vis.real.mean() == pytest.approx(1, abs=0.02)
    tones = result.bands[0].phase_cal[0, "R"]
    assert tones.frequency_hz.tolist() == [8400.02e6, 8400.04e6, 8400.06e6]
    assert np.angle(tones.values.mean(axis=0)) == pytest.approx([0, 0, 0], abs=0.1)
