"""Running a job: each block goes to the visibility file, and to a journal from which a stopped run goes on."""

import shutil
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from correlator.acquisition.session import Answer, Request, answer, requests_for, tell
from correlator.engine.centres import centres_of, share_passes, split_block
from correlator.engine.integrate import Block
from correlator.engine.plan import ScanPlan
from correlator.engine.schedule import Task, run_on_threads
from correlator.job.centres import separate_centres
from correlator.job.load import load_job
from correlator.job.model import Job, JobScan
from correlator.journal import Journal, digest, fingerprint, journal_path, open_journal, read_label, whole_files
from correlator.recordings.archive import Archive, passages_of, take_damage
from correlator.recordings.disorder import DisorderError
from correlator.summary import Summary
from correlator.visibilities.hdf5 import ScanWriter, VisibilityWriter, create_visibility_file
from correlator.visibilities.model import Acquisition
from vlbicore.console import note, progress_bar
from vlbicore.errors import InputError, located
from vlbicore.output import check_output, remove_leftovers, safe_output
from vlbicore.parallel import ordered_map, thread_count
from vlbicore.scratch import Scratch

if TYPE_CHECKING:
    from correlator.cluster import Cluster

MAX_OUTPUT_BYTES = 1 << 42


def correlate(
    job: Job | str | PathLike[str],
    output: str | PathLike[str],
    *,
    threads: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Summary | None:
    """Correlate a job into an HDF5 file. A job that simulates its recordings does that first.

    Parameters
    ----------
    job : Job, str or path
        A job, or a job file.
    output : str or path
        The visibility file. It appears only when it is whole.
    threads : int, optional
        By default, one for each core.
    scheduler : str, optional
        The address of a Dask cluster.
    resume : bool
        Go on with a run that was stopped.
    overwrite : bool
        Replace an output, or a stopped run, that is there.

    Returns
    -------
    Summary or None
        None if `resume` found the run finished.

    Examples
    --------
    >>> from correlator import correlate
    >>> correlate("job.yaml", "first.h5")
    <Summary: BD 0.1 of 0.1 s, ON 0.1 of 0.1 s>
    """
    job = job if isinstance(job, Job) else load_job(job)
    output = Path(output)
    threads = thread_count(threads)
    if resume and overwrite:
        raise InputError("--resume keeps earlier work and --overwrite discards it; expected one of them")
    check_output(output, overwrite or resume, [job.path, *job.files()])
    if journal_path(output).exists() and not (resume or overwrite):
        problem = "holds a run that was stopped; pass --resume to go on with it, or --overwrite to start again"
        raise InputError(problem, journal_path(output))
    if job.simulation:
        from correlator.simulate.run import simulate_recordings

        simulate_recordings(job, threads=threads)
    identity = fingerprint(job)
    if resume and output.exists() and not journal_path(output).exists():
        if read_label(output) != _label(identity):
            raise InputError(
                "is finished, but not from this job and these recordings; --overwrite replaces it", output
            )
        return None

    with ExitStack() as stack:
        cluster = None
        if scheduler:
            from correlator.cluster import connect, with_whole_paths

            job = with_whole_paths(job)
            cluster = stack.enter_context(connect(scheduler))
        return _run(job, output, identity, threads, cluster, resume, overwrite)


def _label(identity: dict[str, str]) -> str:
    return identity["job"] + identity["recordings"]


def _run(
    job: Job,
    output: Path,
    identity: dict[str, str],
    threads: int,
    cluster: "Cluster | None",
    resume: bool,
    overwrite: bool,
) -> Summary:
    """Where a file turns out to be in disorder, the run goes back to the first block that read it."""
    whole = whole_files(output, job) if resume else frozenset()
    label = _label(identity)
    journal = None
    tasks: list[Task] = []
    with ExitStack() as stack:
        while True:
            with located(job.path):
                archive = Archive(job, threads, cluster.map if cluster else None, whole)
                plans = [ScanPlan(scan, readers) for scan, readers in zip(job.scans, archive.readers, strict=True)]
            check_size(plans, output)
            try:
                with located(job.path):
                    acquisitions = steer(job, plans, threads, cluster)
                tasks = [(plan, block) for plan in share_passes(plans) for block in plan.blocks()]
                steering = digest([plan.scan.light_time for plan in plans])
                journal = journal or stack.enter_context(
                    open_journal(output, identity | {"steering": steering}, resume, overwrite)
                )
                if whole:
                    journal.remark_whole(whole, steering)
                summary = Summary(job, archive, acquisitions)
                _write(job, output, label, tasks, journal, summary, _blocks(tasks, journal, threads, cluster))
                return summary
            except DisorderError as disorder:
                disorder.tell()
                whole |= archive.files_to_index(job, disorder)
                if journal:
                    journal.rewind(_blocks_before(whole, tasks))


def _blocks_before(paths: frozenset[Path], tasks: list[Task]) -> int:
    """The first that reads any of these files from its outline."""
    for place, (plan, _) in enumerate(tasks):
        if any(passage.file.path in paths for passage in passages_of(plan.streams)):
            return place
    return len(tasks)


def _write(
    job: Job,
    output: Path,
    label: str,
    tasks: list[Task],
    journal: Journal,
    summary: Summary,
    blocks: Generator[Block, None, None],
) -> None:
    replace = journal.may_replace or (output.exists() and read_label(output) == label)
    check_output(output, replace)
    remove_leftovers(output)
    try:
        with safe_output(output, replace) as partial:
            with (
                create_visibility_file(partial, job, label) as writer,
                closing(blocks),
                progress_bar("Correlating", _seconds(tasks)) as advance,
            ):
                outputs = {scan.name: Output(scan, writer, summary) for scan in job.scans}
                store_blocks(tasks, blocks, outputs, advance)
            summary.add_damage(journal.damage)
            _check_data(summary, journal)
    except (KeyboardInterrupt, OSError):
        if journal.finished:
            kept = f"{journal.finished} of {len(tasks)} blocks are kept in {journal.path}"
            note(f"{kept}; --resume goes on from there")
        raise


def steer(job: Job, plans: list[ScanPlan], threads: int, cluster: "Cluster | None") -> dict[str, Acquisition]:
    """Find the transmitters, and change `plans` to follow them. What was found is given by the scan's name."""
    if not (acquisitions := _acquire(job, plans, threads, cluster)):
        return {}
    from correlator.acquisition.acquire import steered

    for index, scan in enumerate(job.scans):
        if (followed := steered(scan, acquisitions.get(scan.name))) is not scan:
            plans[index] = ScanPlan(followed, plans[index].streams)
    return acquisitions


def _acquire(job: Job, plans: list[ScanPlan], threads: int, cluster: "Cluster | None") -> dict[str, Acquisition]:
    scans = [plan.scan for plan in plans]
    if not (requests := requests_for(scans, separate_centres((job.as_written or job).scans))):
        return {}
    scratch = Scratch()

    def work(request: Request) -> Answer:
        return answer(plans[request.scan], request, scratch, max(threads // len(requests), 1))

    answers = {}
    results = cluster.answers(plans, requests) if cluster else ordered_map(work, requests, threads)
    with closing(results), progress_bar("Acquiring", len(requests)) as advance:
        for request, result in zip(requests, results, strict=True):
            answers[request.scan] = result
            advance(1)
    tell(scans, answers)
    return {scans[index].name: own for index, own in answers.items() if isinstance(own, Acquisition)}


def _blocks(
    tasks: list[Task], journal: Journal, threads: int, cluster: "Cluster | None"
) -> Generator[Block, None, None]:
    """Those that the journal holds, and then the rest."""
    yield from journal.blocks()
    left = tasks[journal.finished :]
    with closing(cluster.blocks(left) if cluster else run_on_threads(left, threads)) as blocks:
        for (plan, _), block in zip(left, blocks, strict=True):
            journal.remark_damage(take_damage(plan.streams))
            journal.append(block)
            yield block


def _seconds(tasks: list[Task]) -> float:
    return sum(len(span) * plan.scan.t_int_s * len(centres_of(plan)) for plan, span in tasks)


@dataclass(frozen=True)
class Output:
    """Where one scan's blocks go."""

    scan: JobScan  # as predicted: a plan's scan has the steering in its light time
    writer: VisibilityWriter
    summary: Summary


def store_blocks(
    tasks: list[Task], blocks: Iterable[Block], outputs: Mapping[str, Output], advance: Callable[[float], None]
) -> None:
    """`outputs` are by the scan's name. `advance` is told the seconds of each block."""
    writers: list[ScanWriter] = []
    for (plan, span), whole in zip(tasks, blocks, strict=True):
        if span.start == 0:
            writers = []
        for place, (centre, block) in enumerate(zip(centres_of(plan), split_block(plan, whole), strict=True)):
            output = outputs[centre.scan.name]
            if span.start == 0:
                acquisition = output.summary.transmitters.get(centre.scan.name)
                writers.append(output.writer.add_scan(output.scan, centre.layout(), acquisition))
            writers[place].write(span.start, block.rows)
            writers[place].add_to_streams(block.streams)
            output.summary.add(centre, block.rows)
        advance(_seconds([(plan, span)]))


def _check_data(summary: Summary, journal: Journal) -> None:
    try:
        summary.check()
    except InputError:
        journal.path.unlink()  # it holds no data
        raise


def check_size(plans: list[ScanPlan], output: Path) -> None:
    """The journal and the output are on the disk together."""
    size = sum(plan.output_bytes() for plan in plans)
    advice = "choose a smaller nChan or a longer tInt"
    if size > MAX_OUTPUT_BYTES:
        raise InputError(
            f"would take {size / 1e9:,.0f} GB, and the limit is {MAX_OUTPUT_BYTES >> 40} TiB; {advice}", output
        )
    kept = journal_path(output).stat().st_size if journal_path(output).exists() else 0
    if 2 * size > (free := shutil.disk_usage(output.parent).free + kept):
        raise InputError(
            f"needs {2 * size / 1e6:,.0f} MB while it is made, and {free / 1e6:,.0f} MB are free; {advice}", output
        )
