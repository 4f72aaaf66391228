"""What each term of the model is worth in one scan."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from delaymodel.media.ionosphere import ionosphere_delay
from delaymodel.model import DelayModel
from delaymodel.schedule import Scan, Schedule
from delaymodel.station import Station
from delaymodel.terms import SWITCHES
from vlbicore.arrays import FloatArray


@dataclass(frozen=True)
class TermSize:
    """`seconds` is how much later the wavefront reaches each station with the term."""

    term: str
    applied: bool
    seconds: FloatArray

    @property
    def largest_on_a_baseline_s(self) -> float:
        return float(np.ptp(self.seconds))


def stations_up(schedule: Schedule, scan: Scan) -> list[Station]:
    """Those of the scan's stations that have the target above the horizon at its middle."""
    stations = [station for station in schedule.stations if station.name in scan.stations]
    model = replace(schedule.model, ionosphere=None)
    elevations = model.arrivals(stations, scan.target, scan.start, scan.duration_s / 2).elevation_rad[:, 0]
    return [station for station, elevation in zip(stations, elevations, strict=True) if elevation > 0]


def term_sizes(model: DelayModel, stations: Sequence[Station], scan: Scan, frequency_hz: float) -> list[TermSize]:
    """At the middle of the scan. The ionosphere is listed where the model has maps."""
    middle = scan.start + scan.duration_s / 2
    usual = model.arrivals(stations, scan.target, middle)
    sizes = []
    for term in SWITCHES:
        applied = getattr(model.terms, term)
        switched: dict[str, Any] = {term: not applied}
        other = replace(model, terms=replace(model.terms, **switched)).arrivals(stations, scan.target, middle)
        sizes.append(TermSize(term, applied, (usual.total_s - other.total_s)[:, 0] * (1 if applied else -1)))
    if model.ionosphere:
        for kind in ("group", "phase"):
            seconds = ionosphere_delay(usual.tec_tecu[:, 0], frequency_hz, phase=kind == "phase")
            sizes.append(TermSize(f"ionosphere, {kind} at {frequency_hz / 1e6:g} MHz", False, seconds))
    return sizes
