"""The order of the search for a scan's transmitter: the cheapest looks first, and where it is likeliest to be."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from correlator.acquisition.candidates import Evidence
from correlator.acquisition.choice import fits_another, is_on_frequency
from correlator.acquisition.finder import DEEP, Finder, Sighting
from correlator.acquisition.follow import Follower
from correlator.acquisition.look import Receivers
from correlator.acquisition.steering import steering_along, step_times
from correlator.engine.plan import ScanPlan
from correlator.job.model import JobScan
from correlator.visibilities.model import Acquisition
from delaymodel import Piecewise
from vlbicore.parallel import ordered_map
from vlbicore.scratch import Scratch

# Where a transmitter that is not always on is looked for, as shares of the scan.
_PROBES = (0.5, 1.0, 0.0, 0.75, 0.25, 0.875, 0.125, 0.625, 0.375)


def acquire(
    plan: ScanPlan, others: Sequence[Sequence[float]], scratch: Scratch, threads: int = 1
) -> Acquisition | None:
    """None where there is nothing to search. `others` are the tones of the job's other spacecraft."""
    if not plan.scan.tones_hz or not plan.passes or plan.scan.search_hz == 0:
        return None
    finder = Finder(Receivers(plan, scratch, threads))
    if not finder.tones_in_bands:
        return None
    low, high = finder.window
    nothing = Acquisition(window_hz=(low * finder.carrier_hz, high * finder.carrier_hz))
    sighting = _first_sighting(finder)
    if sighting is None:
        return nothing
    sighting = finder.under_data(sighting)

    own = [candidate for candidate in sighting.candidates if not fits_another(candidate, finder.tones_hz, others)]
    if is_on_frequency(sighting.best, finder.carrier_hz):
        own = sighting.candidates
    sighting = replace(sighting, candidates=own or sighting.candidates)
    rivals = sighting.candidates[1:] if own else sighting.candidates
    stretches = Follower(finder, sighting).stretches()
    return replace(
        nothing,
        tones_seen=len(sighting.best.tones),
        offset_hz=sighting.best.offset * finder.carrier_hz,
        rivals_hz=tuple(rival.offset * finder.carrier_hz for rival in rivals),
        steering=steering_along(stretches, finder.carrier_hz),
        steps_s=step_times(stretches),
    )


def _first_sighting(finder: Finder) -> Sighting | None:
    """A lone line may be anyone's. It is taken when no look shows more, or if it is all that is expected."""
    lone = None
    for sighting in _sightings(finder):
        is_expected = finder.tones_in_bands == 1 and is_on_frequency(sighting.best, finder.carrier_hz)
        if sighting.best.evidence > Evidence.LONE_LINE or is_expected:
            return sighting
        if lone is None or len(sighting.candidates) > len(lone.candidates):
            lone = sighting
    return lone


def _sightings(finder: Finder) -> Iterator[Sighting]:
    duration_s = finder.receivers.scan.duration_s
    segments = int(duration_s / finder.receivers.segment_s + 1e-6)
    probes = [(share * duration_s, 1) for share in _PROBES[: int(np.clip(segments // 2, 1, len(_PROBES)))]]
    deep = [(duration_s / 2, DEEP)] if segments > 1 else []
    # The streams alone cannot show whether a single line is a carrier or a subcarrier.
    for time_s, depth in probes + deep if finder.tones_in_bands > 1 else ():
        sighting = finder.narrow(time_s, depth, 0.0)
        if sighting and sighting.best.evidence > Evidence.LONE_LINE and not finder.is_alias(sighting):
            yield sighting
    if sighting := finder.wide(*probes[0]):
        yield sighting
    # The transmitter is unlikely to be found now, so little is lost by looking ahead on other threads.
    rest = probes[1:] + deep * (finder.deepest > 1)
    with closing(ordered_map(lambda probe: finder.wide(*probe), rest, finder.receivers.threads)) as sightings:
        yield from filter(None, sightings)


def steered(scan: JobScan, acquisition: Acquisition | None) -> JobScan:
    """The scan for the engine, whose tone streams follow its light time. A lead is a shorter light time."""
    if acquisition is None or acquisition.steering is None:
        return scan
    lag = Piecewise(acquisition.steering.starts_s, -acquisition.steering.coefficients)
    return replace(scan, light_time=lag + scan.light_time if scan.light_time else lag)
