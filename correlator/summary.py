"""What each station contributed to a run."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from correlator.engine.integrate import Datasets
from correlator.engine.plan import ScanPlan
from correlator.job.model import Job
from correlator.recordings.archive import Archive, stations_needed
from correlator.recordings.damage import Damage, count_met
from correlator.visibilities.model import Acquisition
from vlbicore.console import note
from vlbicore.errors import InputError


@dataclass
class StationSummary:
    """What one station gave to a run. Seconds are means over its bands.

    Attributes
    ----------
    scheduled_s, used_s : float
        The length of its scans, and of its valid data in them.
    invalid_frames, stray_bytes : int
        Counted over what was read of its files, and at their ends. Stray bytes are in no whole frame.
    high_s : float
        The used seconds, times the fraction of samples in the outer 2-bit levels.

    Examples
    --------
    >>> from correlator import correlate
    >>> badary = correlate("job.yaml", "third.h5").stations["BD"]
    >>> round(badary.high_s / badary.used_s, 1)  # about a third, for a sampler that is well set
    0.3
    """

    scheduled_s: float = 0.0
    used_s: float = 0.0
    invalid_frames: int = 0
    stray_bytes: int = 0
    high_s: float = 0.0


class Summary:
    """What `correlate` returns.

    Attributes
    ----------
    stations : dict of StationSummary
        By the station's name.
    transmitters : dict of Acquisition
        What the search for the spacecraft found, by the scan's name.

    Examples
    --------
    >>> from correlator import correlate
    >>> list(correlate("job.yaml", "second.h5").stations)
    ['BD', 'ON']
    """

    def __init__(self, job: Job, archive: Archive, transmitters: dict[str, Acquisition] | None = None) -> None:
        self.transmitters = transmitters or {}
        self._path = job.path
        self.stations: dict[str, StationSummary] = {}
        beams = {scan.beam.scan if scan.beam else scan.name: scan for scan in job.scans}
        self._counted = {scan.name for scan in beams.values()}  # one phase centre of each
        for scan in beams.values():
            for receiver in scan.receivers:
                self.stations.setdefault(receiver.name, StationSummary()).scheduled_s += scan.duration_s
        for name, files in archive.recordings.items():
            self.stations[name].invalid_frames = sum(file.invalid_frames for file in files.values())
            self.stations[name].stray_bytes = sum(file.stray_bytes for file in files.values())
        self._recordings = archive.recordings
        self._needed = stations_needed(job)
        self._opened: dict[str, Path] = {  # a file of each station that the archive has not found absent
            receiver.name: readers[0][0].files[0]
            for scan, own in zip(job.scans, archive.readers, strict=True)
            for receiver, readers in zip(scan.receivers, own, strict=True)
            if readers
        }

    def __repr__(self) -> str:
        used = [f"{name} {own.used_s:.4g} of {own.scheduled_s:.4g} s" for name, own in self.stations.items()]
        return f"<Summary: {', '.join(used)}>"

    def add(self, plan: ScanPlan, block: Datasets) -> None:
        if plan.scan.name not in self._counted:
            return
        rows = [plan.baselines.index((station, station)) for station in range(len(plan.scan.receivers))]
        inputs: dict[int, list[tuple[float, float]]] = {}  # for each station: seconds, and the outer levels' share
        for index, band in enumerate(plan.bands):
            integrations = block[f"bands/{index}/weight"][:, rows].sum(axis=0, dtype=float).tolist()
            outer = block[f"bands/{index}/states"][0, :, :, ::3].sum(axis=2).tolist()
            for station, hand in band.inputs:
                seconds = integrations[station][band.products.index(hand + hand)] * plan.scan.t_int_s
                inputs.setdefault(station, []).append((seconds, outer[station][band.polarisations.index(hand)]))
        for station, own in inputs.items():
            summary = self.stations[plan.scan.receivers[station].name]
            summary.used_s += sum(seconds for seconds, _ in own) / len(own)
            summary.high_s += sum(seconds * share for seconds, share in own) / len(own)

    def add_damage(self, met: Iterable[Damage]) -> None:
        """All that the readers met. Files with a whole index have been counted already."""
        for name, files in count_met(self._recordings, met).items():
            self.stations[name].invalid_frames += sum(own.invalid_frames for own in files.values())
            self.stations[name].stray_bytes += sum(own.stray_bytes for own in files.values())

    def check(self) -> None:
        """Name the files that gave nothing, although they have frames in the same seconds as a scan."""
        problems = [
            f"{path}: has no valid data in the job's bands at the times of its scans (for {name})"
            for name, path in self._opened.items()
            if not self.stations[name].used_s
        ]
        if len(self._opened) - len(problems) < self._needed:
            raise InputError(f"{problems[0]}, which leaves nothing to correlate", self._path)
        for problem in problems:
            note(problem)
