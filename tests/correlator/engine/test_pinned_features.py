"""Output bands, offsets and phase centres against DiFX 2.9's mpifxcorr (difx/difx 902730147), on one `.input`.

The recordings are seeded noise, so every sample has to be treated alike for the spectra to agree.
"""

import numpy as np
import pytest

from correlator import correlate, load_job, read_visibilities
from correlator.job.model import Comb
from tests.correlator.engine.difx_jobs import Case, write_job
from tests.correlator.engine.rig import LOWEST_HZ, Setup
from tests.correlator.engine.test_pinned_difx import MOVING, distance
from vlbicore import InputError

OFFSETS = {0: [(0, 15.022), (0.3, -2000.5)], 1: [(0, 0), (-0.11, 7.25)]}
CENTRES = {
    "S": ((0,), (0,)),
    "NEAR": ((2e-9, 1e-12), (-3e-9, -2e-12)),
    "FAR": ((1.1e-6, 2e-11), (-2.3e-6, -1e-11)),
}


def pair(**keys):
    return [Setup(delay, channels=2, **keys) for delay in MOVING]


def joined(averaged=1):
    """Four upper sidebands of 1 MHz and two lower ones of 2 MHz, whose edges do not meet, in bands of 1.5 MHz."""
    a = Setup(MOVING[0], channels=4, step_hz=1e6)
    b = Setup(MOVING[1], channels=2, width_hz=2e6, step_hz=2e6, lowest_hz=LOWEST_HZ - 0.5e6, sideband="L")
    edges = [[0.3125, 1, 1.5, 1.8125], [1.8125, 2, 2.5, 3, 3.3125]]
    return Case([a, b], outputs=[[LOWEST_HZ + 1e6 * mhz for mhz in own] for own in edges], averaged=averaged)


CASES = {
    "joined": joined(),
    "offsets, upper": Case(pair(), offsets=OFFSETS),
    "offsets, lower": Case(pair(sideband="L"), offsets=OFFSETS),
    "offsets, complex": Case(pair(sampling="complex"), offsets=OFFSETS),
    "offsets, two hands": Case(pair(hands="RL"), offsets={1: [("0.05:0.2:70", 3.5)]}),
    "centres": Case(pair(), centres=CENTRES),
}

# By case and phase centre: eight evenly spaced channels from the second on, in the second integration, times
# 1,000. They are of the last band and product, but for the centres of the first.
DIFX = {
    ("joined", 0): [
        -155.118+229.805j, -136.295-105.386j, -147.423-5.479j, -66.194+137.713j,
        -1.515-139.986j, 20.827-191.193j, 10.161+101.806j, -110.839+100.048j,
    ],
    ("offsets, upper", 0): [
        78.796-13.423j, 50.050-78.773j, -59.886+71.282j, 152.071+36.084j,
        -0.898+20.154j, 101.995+151.508j, -105.011-160.534j, -33.054-18.206j,
    ],
    ("offsets, lower", 0): [
        -27.397-23.511j, 9.812-127.957j, -111.746+70.313j, -219.887-13.184j,
        23.352+103.450j, 168.160-25.314j, -13.887+34.137j, -17.176+88.936j,
    ],
    ("offsets, complex", 0): [
        -0.586+164.405j, 19.472-188.431j, 8.897+83.035j, -31.415-36.969j,
        50.510+92.241j, 90.582+64.500j, -97.928-151.354j, 30.086+92.512j,
    ],
    ("offsets, two hands", 0): [
        -182.339+51.302j, 48.069+39.138j, 36.522-157.385j, -124.707+81.810j,
        101.471-2.781j, 45.191+102.808j, 80.026+9.656j, 173.736-155.515j,
    ],
    ("centres", 1): [
        -73.450-61.727j, 33.160+99.532j, 14.639-110.001j, 15.088-65.321j,
        82.955+18.767j, 92.083-143.391j, -77.497+128.175j, 34.664+102.748j,
    ],
    ("centres", 2): [
        105.656-10.838j, 72.964+85.815j, -28.589+119.075j, 54.077-48.376j,
        -27.352-86.013j, 163.874+101.287j, 89.359+146.286j, -95.166-71.687j,
    ],
}  # fmt: skip
DIFX_SCALE = 5.21  # its autocorrelations average 6.06 for these samples, whose efficiency is 0.86
DIFX_COMPLEX_PHASE_CAL = (-5.13709e-3 + 1.92507e-4j, 1.64053e-3 + 5.03272e-3j)  # of A and B, at 8449 MHz


def run(folder, case):
    correlate(load_job(write_job(folder, case), arithmetic="float"), folder / "job.h5", overwrite=True)
    return read_visibilities(folder / "job.h5")


def assert_like_difx(spectrum, key, tolerance):
    ours = spectrum[1 :: len(spectrum) // 8]
    theirs = 1e-3 * np.array(DIFX[key])
    scale = np.linalg.norm(theirs) / np.linalg.norm(ours)
    assert scale == pytest.approx(DIFX_SCALE, rel=0.01)
    assert distance(scale * ours, theirs) < tolerance


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("offsets")])
def test_offsets_are_applied_as_difx_applies_them(name, tmp_path):
    (scan,) = run(tmp_path, CASES[name])
    assert_like_difx(scan.bands[-1].vis[1, 0, -1], (name, 0), 3e-5)


def test_output_bands_are_those_of_difx_and_are_averaged_across_their_joins(tmp_path):
    (scan,) = run(tmp_path, joined())
    assert [(band.lower_hz - LOWEST_HZ, band.width_hz) for band in scan.bands] == [
        (312.5e3, 1.5e6),
        (1812.5e3, 1.5e6),
    ]
    assert_like_difx(scan.bands[1].vis[1, 0, 0], ("joined", 0), 3e-3)  # each piece has its sampler's efficiency
    (averaged,) = run(tmp_path, joined(4))
    means = scan.bands[1].vis[1, 0, 0].reshape(-1, 4).mean(axis=1)
    assert distance(averaged.bands[1].vis[1, 0, 0], means) < 1e-6


def test_phase_centres_are_those_of_difx(tmp_path):
    scans = run(tmp_path, CASES["centres"])
    assert [(scan.name, scan.source) for scan in scans] == [
        ("scan", "S"),
        ("scan-NEAR", "NEAR"),
        ("scan-FAR", "FAR"),
    ]
    assert_like_difx(scans[1].bands[0].vis[1, 0, 0], ("centres", 1), 2e-3)
    assert_like_difx(scans[2].bands[0].vis[1, 0, 0], ("centres", 2), 1e-2)
    assert scans[2].bands[0].weight[1, 0, 0] == pytest.approx(0.8937**2, abs=1e-3)  # DiFX's weight is the root


def test_phase_cal_of_complex_samples_is_that_of_difx(tmp_path):
    (scan,) = run(tmp_path, Case(pair(sampling="complex", comb=Comb(1e6))))
    ours = [scan.bands[0].phase_cal[station, "R"].values[1, 0] for station in range(2)]
    assert ours == pytest.approx(DIFX_COMPLEX_PHASE_CAL, abs=2e-4)  # the runs of samples end a little apart


def test_a_target_frequency_that_does_not_hold_its_piece_is_refused(tmp_path):
    path = write_job(tmp_path, joined())
    lines = [
        line if "TARGET FREQ 1/0" not in line else "TARGET FREQ 1/0:    3" for line in path.read_text().split("\n")
    ]
    path.write_text("\n".join(lines))
    with pytest.raises(InputError, match=r"line \d+: TARGET FREQ 1/0 .* a frequency that holds"):
        load_job(path)
