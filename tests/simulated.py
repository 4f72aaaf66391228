"""Simulated jobs for tests and benchmarks: written as files, correlated, and compared with their truth."""

import json
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from correlator import correlate, load_job
from delaymodel import Epoch

START = Epoch.parse("2016-01-20T17:10:30")
LANDER = {"moon": {"latitude": 44.1214, "longitude": 340.4884, "height": -2640}}
TONES_HZ = (8450.75e6, 8466.15e6, 8470e6, 8473.85e6, 8489.25e6)
DOR_TONES_HZ = TONES_HZ[:2] + TONES_HZ[3:]
QUASAR = "0507+179"
CLOCKS = {
    "Bd": {"clock": {"offset": "18 ns", "rate": 1.5e-10}},
    "On": {"clock": {"offset": "-12 ns", "rate": -1e-10}},
}


def hertz(values):
    return [f"{value:.3f} Hz" for value in values]


def job_text(
    sources, /, duration_s, truth=None, errors=CLOCKS, tones_hz=TONES_HZ, width_hz=1e6, below_hz=None, **keys
):
    """One scan of each of `sources`, a second apart or end to end. Each band is centred on a tone by default."""
    stations, seed, layout = (
        keys.pop("stations", {"Bd": {}, "On": {}}),
        keys.pop("seed", 1),
        keys.pop("layout", "threads"),
    )
    step_s = keys.pop("step_s", math.ceil(duration_s))
    edges = [tone - (width_hz / 2 if below_hz is None else below_hz) for tone in tones_hz]
    job = {
        "stations": stations,
        "sources": {"CE3": LANDER | {"tones": hertz(tones_hz)}},
        "bands": {"edges": hertz(edges), "width": f"{width_hz} Hz"},
        "scans": [
            {"source": s, "start": (START + i * step_s).iso(), "duration": duration_s}
            for i, s in enumerate(sources)
        ],
        "nChan": 32,
        "tInt": duration_s / 8,
        "simulate": {"seed": seed, "layout": layout, "sources": truth or {}, "stations": errors},
    }
    return json.dumps(job | keys, indent=1)


@dataclass
class Run:
    job: Path
    output: Path
    truth: dict

    def true(self, row, name="residual_delay_s", of="baselines"):
        (own,) = (
            b
            for b in self.truth["scans"][row.scan][of]
            if (b["station1"], b["station2"]) == (row.station1, row.station2)
        )
        return own[name]

    def sigmas(self, rows):
        """How many of its own errors each total delay is from the truth."""
        return np.array(
            [(row.total_delay_s - self.true(row, "total_delay_s")) / row.delay_error_s for row in rows]
        )

    def rate_sigmas(self, rows):
        return np.array([(row.total_rate - self.true(row, "total_rate")) / row.rate_error for row in rows])


def simulate_and_correlate(folder, *arguments, arithmetic=None, **keys):
    job, output = folder / "job.yaml", folder / "job.h5"
    job.write_text(job_text(*arguments, **keys))
    correlate(load_job(job, arithmetic=arithmetic), output, overwrite=True)
    return Run(job, output, json.loads((folder / "job.sim" / "truth.json").read_text()))


def tone_bound_s(levels_db_hz, duration_s, tones_hz=DOR_TONES_HZ, channel_hz=0.0):
    """The delay error for equal tones at two stations. Without a channel width it is the Cramér–Rao bound."""
    p1, p2 = (0.88 * 10 ** (level / 10) for level in levels_db_hz)
    phase = math.sqrt((1 / p1 + 1 / p2 + channel_hz / (p1 * p2)) / (2 * duration_s))
    return phase / (2 * math.pi * np.std(tones_hz) * math.sqrt(len(tones_hz)))
