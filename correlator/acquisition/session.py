"""The search in all scans of a job, and what the user is told of it."""

from collections.abc import Sequence
from dataclasses import dataclass

from correlator.engine.plan import ScanPlan
from correlator.job.model import JobScan
from correlator.visibilities.model import Acquisition
from vlbicore.console import note
from vlbicore.scratch import Scratch

_MOST_NAMES = 5


@dataclass(frozen=True)
class Request:
    """What is wanted of one scan."""

    scan: int
    others: tuple[tuple[float, ...], ...]  # the tones of the job's other spacecraft


Answer = Acquisition | tuple[float, ...] | None  # for a scan with tones, or else the tones that are proposed


def requests_for(scans: Sequence[JobScan], session: Sequence[JobScan] = ()) -> list[Request]:
    """Every scan with tones, and the first of each spacecraft that has none. `session` may have further craft."""
    tones_hz = {scan.source: scan.tones_hz for scan in (*session, *scans) if scan.tones_hz}
    asked = set(tones_hz)
    requests = []
    for index, scan in enumerate(scans):
        is_unnamed = scan.light_time and not scan.spread and scan.source not in asked
        if scan.search_hz != 0 and (scan.tones_hz or is_unnamed):
            others = tuple(tones for source, tones in tones_hz.items() if source != scan.source)
            requests.append(Request(index, others))
            asked.add(scan.source)
    return requests


def answer(plan: ScanPlan, request: Request, scratch: Scratch, threads: int = 1) -> Answer:
    """It depends on the scan and its recordings alone, so it is the same wherever it is computed."""
    # Late, because a job of quasars alone need not wait for these imports.
    from correlator.acquisition.acquire import acquire
    from correlator.acquisition.propose import propose_tones

    return acquire(plan, request.others, scratch, threads) if plan.scan.tones_hz else propose_tones(plan, scratch)


def tell(scans: Sequence[JobScan], answers: dict[int, Answer]) -> None:
    """Note the transmitters that were not found or have rivals, and the tones that are proposed."""
    missing: dict[str, list[str]] = {}
    for index, own in answers.items():
        scan = scans[index]
        if isinstance(own, Acquisition) and not own.found:
            low_hz, high_hz = own.window_hz
            where = f"{scan.source} was not found from {low_hz / 1e3:+.0f} to {high_hz / 1e3:+.0f} kHz"
            missing.setdefault(where, []).append(scan.name)
        elif isinstance(own, Acquisition) and own.rivals_hz:
            note(f"scan {scan.name}: {own.doubt()}; give the tones more exactly, or a narrower 'search'")
        elif isinstance(own, tuple) and own:
            tones = ", ".join(f"{tone_hz / 1e6:.9f}".rstrip("0").rstrip(".") + " MHz" for tone_hz in own)
            note(
                f"{scan.source} has no tones in the job, but scan {scan.name} shows lines. To use them, add:\n"
                f"sources:\n  {scan.source}:\n    tones: [{tones}]"
            )
    for where, names in missing.items():
        more = f" and {len(names) - _MOST_NAMES} more" if names[_MOST_NAMES:] else ""
        note(
            f"scan {', '.join(names[:_MOST_NAMES])}{more}: {where} off its prediction, "
            "so the tone streams stay on the prediction"
        )
