"""The times and frequencies of a look, and its spectra over the noise."""

import math
from dataclasses import make_dataclass
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from correlator.acquisition import spectra
from correlator.acquisition.look import Look, Receivers, Strip
from correlator.job.model import Band, Channel, Comb
from tests.correlator.acquisition.support import CARRIER_HZ, DOPPLER
from tests.numeric import near, noise


def test_noise_has_unit_power_in_all_cells_and_a_line_between_two_keeps_0_81():
    cells = spectra._interpolated(3 * noise(256))
    assert (cells[::2].mean(), cells[1::2].mean()) == near((1, 1), rel=0.2)
    voltage = noise(2048) / math.sqrt(2) + np.exp(2j * np.pi * 100.5 * np.arange(2048) / 2048) / 2
    amplitudes = np.fft.fft(voltage)
    cells = spectra._interpolated(amplitudes) * spectra._floor(np.abs(amplitudes) ** 2)[100] / 2048
    assert (cells.argmax(), cells.max()) == (201, near(8 / np.pi**2 * 512, rel=0.15))


def test_floor_is_the_highest_of_three_neighbouring_stretches():
    levels = np.repeat([1, 1, 1, 9, 1, 1], 256)
    floor = spectra._floor(levels * stats.expon.ppf(np.tile(np.arange(0.5, 256) / 256, 6)))
    assert floor[::256] == near([1, 1, 9, 9, 9, 1], rel=0.01)


def test_square_shows_a_suppressed_carrier_and_neither_a_plain_line_nor_the_edges():
    count = np.arange(8192)
    symbols = np.repeat(np.sign(noise(512).real), 16)
    voltage = (
        noise(8192)
        + 0.7 * symbols * np.exp(2j * np.pi * 3000.5 * count / 8192)
        + np.exp(2j * np.pi * count * 0.75)
    )
    (cells,) = spectra._squared(np.fft.fft(voltage)[None], [50])
    assert cells.argmax() == 6001
    assert np.delete(cells, range(5990, 6012)).max() < cells.max() / 5
    assert np.flatnonzero(cells)[[0, -1]].tolist() == [100, 16283]


def receivers_of(band, comb=None):
    stream = SimpleNamespace(comb=comb, channels=[Channel(band.lower_hz, band.width_hz)])
    return SimpleNamespace(scan=SimpleNamespace(bands=[band], receivers=[SimpleNamespace(streams=[stream])]))


def test_edges_are_as_wide_as_the_fringe_rate_and_two_bins():
    strip = Strip(8e9, 1e6, np.zeros((1, 1000)), (0,), 0, None)
    assert spectra._edge_cells(strip, receivers_of(Band(8e9, 1e6, 100)), -1.05e-6) == 28
    assert spectra._empty(strip, 1, 1).upper_hz == 8.001e9


def test_comb_and_mirror_images_are_blanked_where_fringe_rotation_puts_them():
    band = Band(8e9, 8e4, 4)
    spectrum = spectra.Spectrum(8e9, 10.0, np.ones((1, 1, 8000)), np.ones(1), 0, None)
    spectra._blank_combs(spectrum, receivers_of(band, Comb(1e6, 3e4)), [1e-7])
    assert np.flatnonzero(spectrum.power == 0).tolist() == list(range(3072, 3089))
    spectrum.power[:] = 1
    spectra._blank_images(spectrum, band, [-1e-7])
    blanked = np.flatnonzero(spectrum.power[0, 0, 1:-1] == 0) + 1
    assert blanked.tolist() == [1000 * line - 80 + cell for line in range(1, 9) for cell in range(-4, 5)]


def test_look_lies_within_the_scan():
    receivers = SimpleNamespace(scan=SimpleNamespace(duration_s=1.0), segment_s=0.064)
    looks = [Receivers.placed(receivers, *own) for own in ((0, 4), (1, 4), (0.9, 99))]
    assert [own for look in looks for own in (look.time_s, look.segments)] == near([0.128, 4, 0.872, 4, 0.52, 15])


def test_segments_of_a_look_lie_end_to_end_around_its_time(monkeypatch):
    group = make_dataclass("Group", ["tones"])(())
    pass_ = make_dataclass("Pass", ["fft_s", "datastreams", "groups", "window"])(1e-3, (), (group,), None)
    receivers = Receivers.__new__(Receivers)
    vars(receivers).update(
        plan=SimpleNamespace(passes=[pass_]),
        scan=SimpleNamespace(start=SimpleNamespace(seconds=0)), _scratch=None,
        segment_s=0.1, _taps=lambda *_: (1,), _ffts=lambda _: 100, _whole_bands=lambda _, first: [first],
    )  # fmt: skip
    monkeypatch.setattr(
        "correlator.acquisition.look.correlate_chunk",
        lambda chunk, _: SimpleNamespace(streams=[chunk.subintegrations[0].first]),
    )
    assert [receivers.strips(Look(2.0, 3, None), own) for own in range(3)] == [[1850], [1950], [2050]]


def test_line_in_a_stream_lies_at_its_sky_frequency_in_the_strip():
    stream = np.exp(2j * np.pi * 70 * np.arange(100) / 1000)[None, :, None]
    tap = SimpleNamespace(band_index=0, frequency_hz=CARRIER_HZ, tone=0)
    (strip,) = Receivers._around_tones(SimpleNamespace(_stations=lambda _: (0,)), [tap], stream, DOPPLER, 0.1)
    assert strip.lower_hz + 10 * np.abs(strip.amplitudes).argmax() - CARRIER_HZ == near(16070, rel=1e-6)


@pytest.mark.parametrize(("duration_s", "segment_s"), [(10, 0.064), (0.03, 0.03)])
def test_segment_lasts_64_ms_or_as_long_as_the_scan(duration_s, segment_s):
    scan = SimpleNamespace(light_time=None, receivers=(), duration_s=duration_s)
    receivers = Receivers(SimpleNamespace(scan=scan, passes=[SimpleNamespace(fft_s=16e-6)]), None)
    assert receivers.segment_s == near(segment_s, rel=0.02)
    assert receivers.segment_s <= duration_s


@pytest.mark.parametrize("duration_s", [0.032, 0.032_05])
def test_segment_of_a_short_scan_is_a_whole_number_of_stream_samples(duration_s):
    """A sample is five FFTs of 16 µs."""
    scan = SimpleNamespace(light_time=None, receivers=(), duration_s=duration_s)
    receivers = Receivers(SimpleNamespace(scan=scan, passes=[SimpleNamespace(fft_s=16e-6)]), None)
    assert receivers.segment_s == near(0.032)
