"""The direction and the Earth's orientation that are kept with a scan."""

from dataclasses import replace
from types import SimpleNamespace

import erfa
import numpy as np
import pytest

from correlator import load_job
from correlator.visibilities.geometry import eop_rows, source_direction
from delaymodel import Epoch


def test_lander_is_within_the_moons_disc_in_mid_scan_also_beyond_twelve_hours(correlated):
    job = load_job(correlated.parent / "job.yaml")
    scan = replace(job.scans[1], start=Epoch(57421), duration_s=14_400)
    ra, dec = erfa.c2s(erfa.moon98(2_400_000.5, 57421 + 7268 / 86400)["p"])
    assert ra < 0
    assert source_direction(job.schedule, scan) == pytest.approx((ra + 2 * np.pi, dec), abs=np.radians(0.27))


def test_five_days_around_the_scan_are_taken_from_a_longer_table_of_eop():
    table = SimpleNamespace(mjd=np.arange(57400, 57420), values=np.zeros((20, 3)))
    rows = eop_rows(SimpleNamespace(model=SimpleNamespace(eop=table)), 57407)
    assert rows[:, 0].tolist() == [57405, 57406, 57407, 57408, 57409]
