"""A scan's first baseline as the fitter's steps take it, and calibrations that are written down."""

from types import SimpleNamespace

import numpy as np

from fringefit.broadband.bands import weighted_bands
from fringefit.calibration.corrections import BASELINE, Calibration, Correction, Shape
from fringefit.calibration.interference import Screen
from fringefit.inputs.baseline import split_scan
from fringefit.inputs.receivers import receivers
from fringefit.inputs.settings import Settings


def first_baseline(scan, **settings):
    row = next(row for row, (first, second) in enumerate(scan.baselines) if first != second)
    (group,) = receivers(scan)
    return next(split_scan(scan, {(row, group): Settings(**settings)}))


def calibration_of(baseline, phase=0.0, **fields):
    corrections = (Correction(np.full(len(baseline.time_s), phase)),) * len(baseline.bands)
    return Calibration(tuple(band.centre_hz for band in baseline.bands), corrections, **fields)


def shape_of(phase, covariance=lambda centres_hz, offsets_hz: 0, owner=BASELINE):
    """A bandpass that adds `phase(offsets_hz)`. The offsets are from the middles of the bands."""

    def predict(centres_hz, frequency_hz):
        offsets_hz = frequency_hz - centres_hz
        return phase(offsets_hz), covariance(centres_hz, offsets_hz) + np.zeros((len(offsets_hz),) * 2)

    return Shape(SimpleNamespace(predict=predict), 1, owner)


def bands_of(baseline, calibration=None):
    return weighted_bands(baseline, calibration or calibration_of(baseline), Screen(enabled=False), None)[0]
