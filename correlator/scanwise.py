"""Correlating each scan into a file of its own, which is kept for as long as nothing behind it changes."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, field, replace
from itertools import groupby, islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from correlator.engine.centres import centres_of, share_passes
from correlator.engine.integrate import Block
from correlator.engine.plan import ScanPlan
from correlator.engine.schedule import Task, run_on_threads
from correlator.job.model import Job, JobScan, Receiver
from correlator.journal import fingerprint, read_label
from correlator.recordings.archive import Archive, stations_needed, take_damage
from correlator.recordings.damage import count_met
from correlator.recordings.disorder import DisorderError
from correlator.recordings.inventory import Inventory, file_stamp
from correlator.run import Output, check_size, steer, store_blocks
from correlator.summary import Summary
from correlator.visibilities.hdf5 import create_visibility_file
from correlator.visibilities.model import Acquisition
from vlbicore.console import give_notes, held_notes, progress_bar
from vlbicore.errors import InputError
from vlbicore.output import safe_output
from vlbicore.scratch import Scratch

if TYPE_CHECKING:
    from correlator.cluster import Cluster

_BATCH = 16  # scans whose blocks follow each other without a pause


@dataclass
class ScanRecord:
    """What became of one scan. `path` is its file, unless there is a `problem`."""

    name: str
    settings: str = ""  # a digest of all but the recordings
    recordings: list[str] = field(default_factory=list)  # each file's name, size and time of change
    path: Path | None = None
    problem: str | None = None
    left_out: dict[str, str] = field(default_factory=dict)  # stations, and why
    used_s: dict[str, float] = field(default_factory=dict)
    # By station and file: the invalid frames and stray bytes that its outline or its whole index shows.
    damage: dict[str, dict[str, list[int]]] = field(default_factory=dict)
    met: dict[str, dict[str, list[int]]] = field(default_factory=dict)  # likewise, a `Met` for this scan's reads
    notes: list[str] = field(default_factory=list)
    is_new: bool = True
    outlives_recordings: bool = False

    @property
    def label(self) -> str:
        return hashlib.sha256(repr((self.settings, self.recordings)).encode()).hexdigest()


def damage_of(station: str, records: Sequence[ScanRecord]) -> tuple[int, int]:
    """Its invalid frames and stray bytes. A file's whole index, if any scan had it, counts all that were met."""
    shown = defaultdict(list)
    met = defaultdict(set)  # the phase centres of a scan meet the same damage
    for record in records:
        for path, counts in record.damage.get(station, {}).items():
            shown[path].append(counts)
        for path, counts in record.met.get(station, {}).items():
            met[path].add(tuple(counts))
    total = np.zeros(2, int)
    for path, every in shown.items():
        in_scans = np.array([own[:2] for own in met[path]], int).reshape(-1, 2).sum(axis=0)
        total += np.maximum(np.max(every, axis=0), np.min(every, axis=0) + in_scans)
    return int(total[0]), int(total[1])


@dataclass(frozen=True)
class _Prepared:
    scan: JobScan  # as the job has it
    whole: frozenset[Path]  # files that have turned out to need whole indices
    record: ScanRecord
    job: Job
    plan: ScanPlan
    archive: Archive
    transmitters: dict[str, Acquisition]


class ScanwiseCorrelator:
    """One scan or station that fails costs only itself. The files are kept in `folder`."""

    def __init__(
        self, job: Job, folder: Path, inventory: Inventory, threads: int, cluster: "Cluster | None" = None
    ) -> None:
        self._job = job
        self._folder = folder
        self._inventory = inventory
        self._threads = threads
        self._cluster = cluster
        self._needed = stations_needed(job)
        self._scratch = Scratch()

    def correlate(self) -> list[ScanRecord]:
        self._folder.mkdir(parents=True, exist_ok=True)
        records = {scan.name: self._recall(scan) for scan in self._job.scans}
        left = [scan for scan in self._job.scans if records[scan.name].is_new]
        with progress_bar("Correlating", sum(scan.duration_s for scan in left)) as advance:
            beams = [
                list(own) for _, own in groupby(left, lambda scan: scan.beam.scan if scan.beam else scan.name)
            ]
            for first in range(0, len(beams), _BATCH):
                scans = [scan for beam in beams[first : first + _BATCH] for scan in beam]
                prepared = {scan.name: own for scan in scans if (own := self._prepare(scan, records[scan.name]))}
                self._run(share_passes([own.plan for own in prepared.values()]), prepared, advance)
        return list(records.values())

    def _path(self, scan: str, suffix: str) -> Path:
        """A scan's name may be anything, so it is not used as a file's."""
        return self._folder / f"{hashlib.sha256(scan.encode()).hexdigest()[:20]}{suffix}"

    def _recall(self, scan: JobScan) -> ScanRecord:
        """Visibilities are not given up because recordings that they were made from have been removed."""
        wanted = ScanRecord(scan.name, *identify(self._job, scan, self._inventory))
        path = self._path(scan.name, ".h5")
        try:
            kept = ScanRecord(**json.loads(self._path(scan.name, ".json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return wanted
        if kept.settings != wanted.settings or not set(wanted.recordings) <= set(kept.recordings):
            return wanted
        if read_label(path) != kept.label:
            return wanted
        return replace(kept, path=path, is_new=False, outlives_recordings=kept.recordings != wanted.recordings)

    def _alone(self, scan: JobScan) -> Job:
        return self._job.narrowed_to([scan])

    def _prepare(
        self, given: JobScan, record: ScanRecord, whole: frozenset[Path] = frozenset()
    ) -> _Prepared | None:
        with held_notes() as notes:
            try:
                scan = self._inventory.narrowed(given)
                scan = replace(scan, receivers=tuple(self._usable(scan, own, record) for own in scan.receivers))
                if sum(bool(receiver.streams) for receiver in scan.receivers) < self._needed:
                    raise InputError(
                        f"{'fewer than two stations have' if self._needed > 1 else 'there are no'} data"
                    )
                job = self._alone(scan)
                archive = Archive(job, self._threads, self._inventory.index, whole)
                plans = [ScanPlan(scan, archive.readers[0])]
                check_size(plans, self._path(scan.name, ".h5"))
                transmitters = steer(job, plans, self._threads, self._cluster)
            except InputError as error:
                record.problem = str(error)
                return None
            except DisorderError as disorder:
                doubted = disorder.paths
            else:
                doubted = frozenset()
        if doubted:
            return self._prepare(given, record, whole | doubted)
        give_notes(notes)
        record.notes = [message for message, _ in notes]
        for name, files in archive.recordings.items():
            record.damage[name] = {str(path): [own.invalid_frames, own.stray_bytes] for path, own in files.items()}
        return _Prepared(given, whole, record, job, plans[0], archive, transmitters)

    def _usable(self, scan: JobScan, receiver: Receiver, record: ScanRecord) -> Receiver:
        """Without its streams, if they do not fit what the job says of them."""
        if not receiver.streams:
            return receiver
        try:
            with held_notes():  # they come again when the whole scan is opened
                Archive(self._alone(replace(scan, receivers=(receiver,))), self._threads, self._inventory.index)
        except InputError as error:
            record.left_out[receiver.name] = str(error)
            return replace(receiver, streams=())
        return receiver

    def _run(
        self, plans: list[ScanPlan], prepared: dict[str, _Prepared], advance: Callable[[float], None]
    ) -> None:
        """The threads work ahead of the scan that is being written, so a failure may be a later scan's."""
        scans = {plan: [prepared[centre.scan.name] for centre in centres_of(plan)] for plan in plans}
        by_plan = {plan: [(plan, block) for block in plan.blocks()] for plan in plans}
        tasks = [task for own in by_plan.values() for task in own]
        cluster = self._cluster
        stream = cluster.blocks(tasks) if cluster else run_on_threads(tasks, self._threads, self._scratch)
        try:
            with closing(stream):
                for plan, own in by_plan.items():
                    self._write(scans[plan], own, islice(stream, len(own)), advance)
        except (InputError, DisorderError) as error:
            if len(plans) > 1:
                for plan in plans:
                    if not scans[plan][0].record.path:
                        self._run([plan], prepared, advance)
            elif isinstance(error, DisorderError):
                error.tell()
                again = (self._prepare(own.scan, own.record, own.whole | error.paths) for own in scans[plans[0]])
                prepared = {own.record.name: own for own in again if own}
                self._run(share_passes([own.plan for own in prepared.values()]), prepared, advance)
            else:
                for centre in scans[plans[0]]:
                    centre.record.problem = str(error)

    def _write(
        self,
        centres: list[_Prepared],
        tasks: list[Task],
        blocks: Iterator[Block],
        advance: Callable[[float], None],
    ) -> None:
        """The phase centres of one pass, each to its own file."""
        outputs = {}
        with held_notes() as notes, ExitStack() as whole:
            with ExitStack() as files:
                for own in centres:
                    name = own.record.name
                    partial = whole.enter_context(safe_output(self._path(name, ".h5"), overwrite=True))
                    file = create_visibility_file(partial, replace(own.job, text=""), own.record.label)
                    summary = Summary(own.job, own.archive, own.transmitters)
                    outputs[name] = Output(own.job.scans[0], files.enter_context(file), summary)
                store_blocks(tasks, blocks, outputs, advance)
            for output in outputs.values():
                output.summary.check()
        give_notes(notes)
        met = count_met(centres[0].archive.recordings, [take_damage(tasks[0][0].streams)])
        for record in (own.record for own in centres):
            record.met = {name: {path: list(own) for path, own in files.items()} for name, files in met.items()}
            record.notes += [message for message, _ in notes]
            record.used_s = {name: own.used_s for name, own in outputs[record.name].summary.stations.items()}
            with safe_output(self._path(record.name, ".json"), overwrite=True) as partial:
                partial.write_text(json.dumps(asdict(record)), encoding="utf-8")
            record.path = self._path(record.name, ".h5")


def identify(job: Job, scan: JobScan, inventory: Inventory, margin_s: float = 0.0) -> tuple[str, list[str]]:
    """A digest of the scan's settings and of the program, and the stamps of the files that run during it."""
    receivers = [
        replace(receiver, streams=tuple(replace(stream, files=()) for stream in receiver.streams))
        for receiver in scan.receivers
    ]
    parts = fingerprint(replace(job, text="", scans=(replace(scan, receivers=tuple(receivers)),)))
    files: Sequence[Path] = job.with_scans([inventory.narrowed(scan, margin_s)]).files()
    return parts["job"] + parts["program"], [file_stamp(path) for path in files]
