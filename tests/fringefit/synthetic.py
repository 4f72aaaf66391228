"""Visibilities made from the formula for their phase, with the noise that the radiometer equation gives."""

import numpy as np

from correlator import BandVisibilities, ScanVisibilities
from delaymodel import Epoch

START = Epoch.parse("2016-01-20T17:10:30")
EDGES_HZ = (8448.75e6, 8464.15e6, 8468e6, 8471.85e6, 8487.25e6)
WIDTH_HZ, EFFICIENCY = 4e6, 0.8825


def scan(delay_s, rate=0.0, correlation=0.01, edges_hz=EDGES_HZ, times=20, t_int_s=0.5, channels=32, **options):
    """One baseline A-B. The delay is that at the middle of the scan. `correlation` may be one for each band."""
    random, phases = np.random.default_rng(options.pop("seed", 1)), options.pop("phases", np.zeros(len(edges_hz)))
    time_s = (np.arange(times) + 0.5) * t_int_s
    sigma = 1 / (EFFICIENCY * np.sqrt(2 * WIDTH_HZ / channels * t_int_s))
    bands = []
    for edge, amplitude, phase in zip(edges_hz, np.broadcast_to(correlation, len(edges_hz)), phases, strict=True):
        frequency = edge + np.arange(channels) * WIDTH_HZ / channels
        turns = np.outer(delay_s + rate * (time_s - times * t_int_s // 2), frequency)
        vis = amplitude * np.sinc(frequency * rate * t_int_s) * np.exp(2j * np.pi * turns + 1j * phase)
        vis = vis + sigma * (random.normal(size=(times, channels, 2)) @ [1, 1j])
        bands.append(
            BandVisibilities(
                frequency_hz=frequency, width_hz=WIDTH_HZ, products=("RR",), vis=vis[:, None, None],
                weight=np.ones((times, 1, 1)),
            )
        )  # fmt: skip
    fields = {"name": "scan", "source": "Q", "stations": ("AA", "BB"), "codes": ("A", "B")} | options
    return ScanVisibilities(
        start=START, duration_s=times * t_int_s, t_int_s=t_int_s, time_s=time_s, baselines=((0, 1),),
        bands=tuple(bands), **fields,
    )  # fmt: skip
