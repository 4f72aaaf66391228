"""`selenofx run`. Nothing heavy is imported until it runs."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from fringefit import ErrorBudget
from selenofx.paragraphs import print_paragraph
from selenofx.run.options import RunOptions
from vlbicore.interface import parse_tones

if TYPE_CHECKING:
    from selenofx.run.session import Run

_MOST_WARNINGS = 10


def run(
    job: Path,
    /,
    *,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    nchan: int | None = None,
    tint: float | None = None,
    tones: str | None = None,
    search: float | None = None,
    arithmetic: str | None = None,
    site: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    vgoscomplex: bool = False,
    scan: str | None = None,
    station: str | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    options: RunOptions | None = None,
    budget: ErrorBudget | None = None,
) -> None:
    """Run a whole session: clocks, visibilities, delays, ΔDOR, a position and a report.

    Run again, it does only what is new or changed.

    Parameters
    ----------
    job
        A job.yaml, or DiFX's .input or .v2d.
    output
        The folder for the results. By default it is beside the job, with the ending .run.
    nchan
        Channels in each band, instead of the job's.
    tint
        The integration time in seconds, instead of the job's.
    tones
        The spacecraft's tones in MHz, separated by commas.
    search
        How far off its prediction the transmitter is looked for, in Hz. 0 turns the search off.
    arithmetic
        auto uses 16-bit integers where they are quicker and accurate enough; float never does.
    site
        LAT,LON,HEIGHT: the a priori site of the job's lander, in Mean-Earth degrees and metres.
    vgoscomplex
        Complex samples have their imaginary part reversed, as for mpifxcorr --vgoscomplex.
    scan
        Only these scans: names separated by commas, which may have * and ?.
    station
        Likewise, only these stations.
    threads
        By default, one for each core.
    scheduler
        The address of a Dask scheduler, to run on its cluster instead of on threads.
    overwrite
        Do everything afresh, and replace whatever results the folder has.
    """
    from correlator import load_job
    from selenofx.run.session import run_session

    loaded = load_job(
        job,
        n_chan=nchan,
        t_int_s=tint,
        tones_hz=parse_tones(tones),
        arithmetic=arithmetic,
        search_hz=search,
        site=site,
        vgos_complex=vgoscomplex,
        scans=scan,
        stations=station,
    )
    folder = output or job.with_suffix(".run")
    done = run_session(
        loaded,
        folder,
        options,
        budget,
        threads=threads,
        scheduler=scheduler,
        overwrite=overwrite,
        tell=print_paragraph,
    )
    _print_results(done)


def _print_results(done: "Run") -> None:
    print()
    print_paragraph(f"Delays: {_by_status(row.status for row in done.delays)}.")
    if done.delta_dor:
        print_paragraph(f"ΔDOR: {_by_status(row.status for row in done.delta_dor)}.")
    if done.position:
        from positioning.interface import print_position
        from selenofx.run.log import read_record

        print()
        print_position(read_record(done.report.with_name("position.json")))
    if done.attention:
        print("\nNeeds attention")
    for text in done.attention[:_MOST_WARNINGS]:
        print_paragraph(f"- {text}")
    if more := len(done.attention[_MOST_WARNINGS:]):
        print(f"- The report has {more:,} more.")
    print(f"\nWrote {done.report}")


def _by_status(statuses: Iterable[str]) -> str:
    return ", ".join(f"{count:,} {status}" for status, count in Counter(statuses).most_common())
