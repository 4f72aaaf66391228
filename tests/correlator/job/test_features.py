"""Output bands, offsets, phase centres and windows, as a `.v2d` and a `job.yaml` give them."""

import pytest

from correlator import load_job
from tests.correlator.job.samples import channels, in_mhz, load_v2d, vex
from vlbicore import InputError

ADJOINING = vex(recorded=channels(4, 8400, 8404, 8408, 8420))
YAML = """
stations:
  Bd: {files: a.vdif, lo_offsets: [0 Hz, -15 Hz], clock_offsets: 20 ns}
  On: {files: b.vdif}
sources:
  A: {ra: 77.5 deg, dec: 18 deg}
  B: {ra: 77.5 deg, dec: 18.001 deg, tones: 8402 MHz}
bands: {edges: [8400 MHz, 8404 MHz], width: 4 MHz}
output_bands: {edges: 8401 MHz, width: 6 MHz}
window: Hann
nChan: 96
scans: [{source: A, centres: B, start: 2016-01-20T17:10:30, duration: 2 s}]
"""


def load_yaml(folder, text=YAML, **options):
    (folder / "job.yaml").write_text(text)
    return load_job(folder / "job.yaml", **options)


def offsets(scan, station):
    own = (channel.offsets for channel in scan.receivers[station].streams[0].channels)
    return [offset and (offset.lo_hz, round(1e9 * offset.clock_s)) for offset in own]


def test_a_v2d_tiles_output_bands_over_adjoining_channels_or_puts_them_where_it_is_told(tmp_path):
    scan = load_v2d(tmp_path, "OUTPUTBAND { outputBandwidth = 5 }", ADJOINING).scans[0]
    assert in_mhz(scan) == [(8400, 5), (8405, 5)]
    assert [band.joins_hz for band in scan.bands] == [(8404e6,), (8408e6,)]
    placed = "OUTPUTBAND { addOutputBand = freq@8402.125/bw@8 addOutputBand = freq@8410 }"
    (band,) = load_v2d(tmp_path, placed, ADJOINING).scans[0].bands
    assert (band.lower_hz, band.joins_hz, band.resolution_hz) == (8402.125e6, (8404e6, 8408e6), 125e3)


def test_a_v2d_has_offsets_centres_and_a_window(tmp_path):
    settings = """ANTENNA On { loOffsets = 0, 15.022, 0, 0 freqClockOffs = 0, 0, 0.03:0.02, 0 }
    SOURCE 0507+179 { addPhaseCentre = name@b/ra@05:10:03/dec@18:00:00 } SETUP default { window = hann }"""
    first, second = load_v2d(tmp_path, settings, ADJOINING).scans[:2]
    assert offsets(first, 1) == [None, (15.022, 0), (0, 20), None]
    assert (second.name, second.source, second.fft_window) == (f"{first.name}-b", "b", "hann")
    with pytest.raises(InputError, match=r"loOffsets .* 4 values"):
        load_v2d(tmp_path, "ANTENNA On { loOffsets = 0, 15.022 }", ADJOINING)


def test_a_job_yaml_has_them_all(tmp_path):
    first, second = load_yaml(tmp_path).scans
    assert offsets(first, 0) == [(0, 20), (-15, 20)]
    assert (in_mhz(first), first.bands[0].joins_hz, first.fft_window) == ([(8401, 6)], (8404e6,), "hann")
    assert (first.tones_hz, second.name, second.source, second.tones_hz) == ((), "No0001-B", "B", (8402e6,))
    (alone,) = load_yaml(tmp_path, scans="*-B", window="none").scans
    assert (alone.source, alone.fft_window) == ("B", None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0 Hz, -15 Hz]", "[0 Hz, 1 Hz, 2 Hz]", "line 3.*'lo_offsets' has 3 values"),
        ("-15 Hz", "-2.1 MHz", "less than half the channel's width"),
        ("20 ns", "20 us", "over half the length of an FFT"),
        ("8401 MHz", "8403 MHz", "line 9.*no two stations record all of 8403 to 8409"),
        ("centres: B", "centres: a", "named twice"),
    ],
)
def test_what_cannot_be_done_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load_yaml(tmp_path, YAML.replace(old, new))


def test_a_clock_offset_is_noted_as_a_share_of_an_fft_and_an_lo_offset_raises_the_oscillator(tmp_path, caplog):
    """96 channels in 6 MHz take 16 us."""
    scan = load_yaml(tmp_path, YAML.replace("20 ns", "6.4 us")).scans[0]
    assert "is 40% of an FFT" in caplog.text
    assert scan.receivers[0].streams[0].channels[1].true_zero_hz("real") == 8404e6 - 15
