"""Running a job: chunks go to threads, and blocks come back in order and go to the file."""

import shutil
from collections.abc import Iterator
from contextlib import closing
from itertools import groupby
from os import PathLike
from pathlib import Path

from correlator.engine.chunk import Chunk, Sums, correlate_chunk
from correlator.engine.integrate import Block, Integrator
from correlator.engine.plan import ScanPlan
from correlator.job.load import load_job
from correlator.job.model import Job
from correlator.recordings.archive import Archive
from correlator.summary import Summary
from correlator.visibilities.hdf5 import create_visibility_file
from vlbicore.console import progress_bar
from vlbicore.errors import InputError, located
from vlbicore.output import check_output, safe_output
from vlbicore.parallel import ordered_map, thread_count
from vlbicore.scratch import Scratch

MAX_OUTPUT_BYTES = 1 << 42


def correlate(
    job: Job | str | PathLike[str],
    output: str | PathLike[str],
    *,
    threads: int | None = None,
    overwrite: bool = False,
) -> Summary:
    """Correlate a job, or a job file, into an HDF5 file. A job that simulates its recordings does that first."""
    job, output, threads = job if isinstance(job, Job) else load_job(job), Path(output), thread_count(threads)
    check_output(output, overwrite, [job.path, *job.files()])
    if job.simulation:
        from correlator.simulate.run import simulate_recordings

        simulate_recordings(job, threads=threads)
    with located(job.path):
        archive = Archive(job, threads)
        plans = [ScanPlan(scan, readers) for scan, readers in zip(job.scans, archive.readers, strict=True)]
    _check_size(plans, output)

    summary = Summary(job, archive)
    with (
        safe_output(output, overwrite) as partial,
        create_visibility_file(partial, job) as writer,
        progress_bar("Correlating", sum(plan.integrations * plan.scan.t_int_s for plan in plans)) as advance,
    ):
        for plan in plans:
            writer.add_scan(plan.scan, plan.layout())
        blocks = [(plan, block) for plan in plans for block in plan.blocks()]
        for plan, block, datasets in correlate_blocks(blocks, threads):
            writer.write(plan.scan.name, block.start, datasets.rows)
            writer.add_to_streams(plan.scan.name, datasets.streams)
            summary.add(plan, datasets.rows)
            advance(len(block) * plan.scan.t_int_s)
        summary.check()
    return summary


def _check_size(plans: list[ScanPlan], output: Path) -> None:
    size = sum(
        8 * plan.integrations * own.pair.size * (band.n_chan + 1)
        for plan in plans
        for band, own in zip(plan.scan.bands, plan.bands, strict=True)
    )
    free = shutil.disk_usage(output.parent).free
    if size > min(free, MAX_OUTPUT_BYTES):
        limit = (
            f"{free / 1e9:,.1f} GB are free"
            if size <= MAX_OUTPUT_BYTES
            else f"the limit is {MAX_OUTPUT_BYTES >> 40} TiB"
        )
        raise InputError(
            f"would take {size / 1e9:,.1f} GB, and {limit}; choose a smaller nChan or a longer tInt", output
        )


def correlate_blocks(
    blocks: list[tuple[ScanPlan, range]], threads: int
) -> Iterator[tuple[ScanPlan, range, Block]]:
    scratch = Scratch()

    def work(item: tuple[int, Chunk | None]) -> tuple[int, Chunk | None, Sums | None]:
        index, chunk = item
        return index, chunk, correlate_chunk(chunk, scratch) if chunk else None

    def items() -> Iterator[tuple[int, Chunk | None]]:
        for index, (plan, block) in enumerate(blocks):
            yield index, None  # so that a block without chunks is written too
            yield from ((index, chunk) for chunk in plan.chunks(block))

    with closing(ordered_map(work, items(), threads)) as results:
        for index, own in groupby(results, key=lambda result: result[0]):
            plan, block = blocks[index]
            integrator = Integrator(plan, block)
            for _, chunk, sums in own:
                if chunk and sums:
                    integrator.add(chunk, sums)
            yield plan, block, integrator.finish()
