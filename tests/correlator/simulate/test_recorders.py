"""The files that the simulator writes: their sizes, and RDEF's samples as CCSDS 506.1-B-1 defines them."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest

from correlator import load_job, simulate_recordings
from tests.simulated import job_text
from vlbicore import InputError


def job_of(folder, width_hz, bands=1, **simulate):
    tones_hz = 2200e6 + 1e7 * np.arange(bands)
    text = job_text(["CE3"], 0.1, tones_hz=tones_hz, width_hz=width_hz, nChan=4, simulate=simulate)
    (folder / "job.yaml").write_text(text)
    return folder / "job.yaml"


def test_rdef_sample_has_the_phase_of_the_sky_less_the_fixed_frequency_and_the_steering(tmp_path):
    """A line from the ground keeps its phase in the station's own time, through both records."""
    line_hz = 2_200_001_234.25
    job = job_of(
        tmp_path, 280e3, layout="rdef", rdef={"spacecraft_width": "14 kHz"},
        stations={"On": {"rfi": {"frequency": f"{line_hz} Hz", "level": 90}}}, sources={"CE3": {"level": 0}},
    )  # fmt: skip
    (path,) = simulate_recordings(job).truth.parent.glob("ON.*")
    phasors = []
    for number, record in enumerate(np.fromfile(path, np.uint8).reshape(2, 176 + 28_000)):
        station, bits, rate_hz, *fixed_hz, second, whole = struct.unpack_from("<10xH2xHI4x2d4xI8xd", record)
        assert (station, bits, rate_hz, second) == (2, 8, 14_000, 61_829 + number)
        times_s = np.arange(rate_hz) / rate_hz
        steering = whole + np.polynomial.polynomial.polyval(times_s, struct.unpack_from("<4d", record, 64))
        turns = (line_hz - sum(fixed_hz)) * (number + times_s) - steering
        samples = (2.0 * record[176:].view(np.int8) + 1).view(complex)
        phasors += list(samples * np.exp(-2j * np.pi * turns))
    assert np.abs(np.array(phasors) / np.mean(phasors) - 1).max() < 0.1


@pytest.mark.parametrize(
    ("simulate", "width_hz", "bands", "size_bytes"),
    [
        ({"layout": "channels"}, 1e6, 4, 208_000),  # 26 frames of 4 ms hold the scan and 1 ms to either side
        ({"layout": "rdef", "rdef": {"spacecraft_width": "2 kHz"}}, 4e3, 1, 8_000),  # two whole seconds
    ],
)
def test_recordings_just_cover_the_scan_and_are_refused_if_the_disk_cannot_hold_them(
    tmp_path, monkeypatch, simulate, width_hz, bands, size_bytes
):
    job = load_job(job_of(tmp_path, width_hz, bands, **simulate))
    disk = SimpleNamespace(free=1.8 * size_bytes)  # for two stations
    monkeypatch.setattr("shutil.disk_usage", lambda _: disk)
    with pytest.raises(InputError, match="are free"):
        simulate_recordings(job)
    disk.free = 2.2 * size_bytes
    (path,) = simulate_recordings(job).truth.parent.glob("BD.*")
    assert path.stat().st_size == pytest.approx(size_bytes, rel=0.05)


def test_rdef_record_that_would_end_within_a_word_is_refused(tmp_path):
    with pytest.raises(InputError, match="whole words"):
        load_job(job_of(tmp_path, 1004, layout="rdef"))
