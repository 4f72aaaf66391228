"""The visibilities of a run: each scan's, if it is new, and then all in one file."""

import hashlib
from collections.abc import Sequence

from correlator import Job
from correlator.interface import ScanRecord, ScanwiseCorrelator, damage_of, join_visibilities, read_label
from selenofx.run.folder import RunFolder
from selenofx.run.log import Record, RunLog
from selenofx.workplace import Workplace
from vlbicore import InputError

_MOST_NAMES = 4


def correlate_what_is_new(place: Workplace, job: Job, folder: RunFolder, log: RunLog) -> list[str]:
    """Gives the names of the scans that had to be correlated."""
    correlator = ScanwiseCorrelator(job, folder.work / "scans", place.inventory, place.threads, place.cluster)
    records = correlator.correlate()
    done = [record for record in records if record.path]
    if not done:
        first = records[0]
        reasons = [*first.left_out.values(), *(text for own in place.inventory.problems.values() for text in own)]
        raise InputError(
            "; ".join([f"no scan can be correlated: in {first.name}, {first.problem}", *reasons[:1]]), job.path
        )

    output = folder / "visibilities.h5"
    label = hashlib.sha256(repr([job.path.name, job.text, *(own.label for own in done)]).encode()).hexdigest()
    if read_label(output) != label:
        join_visibilities([record.path for record in done if record.path], job, label, output)

    new = [record.name for record in done if record.is_new]
    kept = f", and kept {len(done) - len(new):,} from before" if len(new) < len(done) else ""
    failed = f"; {len(records) - len(done):,} failed" if len(done) < len(records) else ""
    log.tell(f"Correlated {len(new):,} of {len(records):,} scan{'s' * (len(records) != 1)}{kept}{failed}.")
    _describe(job, records, log)
    _warn(place, records, log)
    return new


def _describe(job: Job, records: Sequence[ScanRecord], log: RunLog) -> None:
    stations: dict[str, Record] = {}
    log.parts["scans"] = []
    for scan, record in zip(job.scans, records, strict=True):
        names = [receiver.name for receiver in scan.receivers]
        facts = {
            "name": scan.name,
            "source": scan.source,
            "start": scan.start.iso(),
            "duration_s": scan.duration_s,
        }
        log.parts["scans"].append(facts | {"stations": names, "problem": record.problem})
        log.notes += record.notes
        for name in names:
            own = stations.setdefault(name, {"scheduled_s": 0.0, "used_s": 0.0})
            own["scheduled_s"] += scan.duration_s
            own["used_s"] += record.used_s.get(name, 0.0)
    for name, own in stations.items():
        own["invalid_frames"], own["stray_bytes"] = damage_of(name, records)
    log.parts["stations"] = stations


def _warn(place: Workplace, records: Sequence[ScanRecord], log: RunLog) -> None:
    for name, problems in place.inventory.problems.items():
        first, *more = problems
        log.warn(f"{name}: {first}" + (f", and {len(more):,} more like it" if more else ""), station=name)
    for name, own in log.parts["stations"].items():
        if refused := [record for record in records if name in record.left_out]:
            log.warn(f"{name} is left out of {_listed(refused)}: {refused[0].left_out[name]}", station=name)
        scheduled = [record for record in records if name in record.used_s and name not in record.left_out]
        if empty := [record for record in scheduled if not record.used_s[name]]:
            log.warn(f"{name} has no data" + (f" in {_listed(empty)}." if own["used_s"] else "."), station=name)
    for record in records:
        if record.problem:
            log.warn(f"Scan {record.name} was not correlated: {record.problem}", scan=record.name)
    if orphans := [record for record in records if record.outlives_recordings]:
        log.warn(
            f"Recordings of {_listed(orphans)} are gone, so the earlier visibilities are kept. "
            "--overwrite correlates what is left."
        )


def _listed(records: Sequence[ScanRecord]) -> str:
    more = f" and {len(records) - _MOST_NAMES:,} more" if records[_MOST_NAMES:] else ""
    return ", ".join(record.name for record in records[:_MOST_NAMES]) + more
