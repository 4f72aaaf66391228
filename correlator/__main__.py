"""`python -m correlator`."""

import os
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from vlbicore.cli import main, make_app, parse_tones

app = make_app("correlator")


@app.default
def correlate(
    job: Path,
    /,
    *,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    nchan: int | None = None,
    tint: float | None = None,
    tones: str | None = None,
    search: float | None = None,
    window: str | None = None,
    arithmetic: str | None = None,
    site: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None,
    vgoscomplex: bool = False,
    clocks: Path | None = None,
    scan: str | None = None,
    station: str | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> None:
    """Correlate a job's recordings into an HDF5 file of visibilities.

    Parameters
    ----------
    job
        A job.yaml, or DiFX's .input or .v2d.
    output
        The file to write. By default it is beside the job, with the ending .h5.
    nchan
        Channels in each band, instead of the job's.
    tint
        The integration time in seconds, instead of the job's.
    tones
        The spacecraft's tones in MHz, separated by commas.
    search
        How far off its prediction the transmitter is looked for, in Hz. 0 turns the search off.
    window
        none, hann or blackman-harris: the FFT's window, against leakage from a strong carrier.
    arithmetic
        auto uses 16-bit integers where they are quicker and accurate enough; float never does.
    site
        LAT,LON,HEIGHT: compute the delays for a lander at this Mean-Earth site (degrees, metres).
    vgoscomplex
        Complex samples have their imaginary part reversed, as for mpifxcorr --vgoscomplex.
    clocks
        A file of clocks that replace the job's, as selenofx clocks writes it.
    scan
        Only these scans: names separated by commas, which may have * and ?.
    station
        Likewise, only these stations.
    threads
        By default, one for each core.
    scheduler
        The address of a Dask scheduler, to run on its cluster instead of on threads.
    resume
        Go on with a run that was stopped.
    overwrite
        Replace the output if it exists.
    """
    from correlator.commands import correlate_command
    from correlator.job.load import load_job

    loaded = load_job(
        job,
        n_chan=nchan,
        t_int_s=tint,
        tones_hz=parse_tones(tones),
        site=site,
        vgos_complex=vgoscomplex,
        clocks=clocks,
        scans=scan,
        stations=station,
        window=window,
        arithmetic=arithmetic,
        search_hz=search,
    )
    correlate_command(loaded, output or job.with_suffix(".h5"), threads, scheduler, resume, overwrite)


@app.command
def simulate(job: Path, /, *, threads: int | None = None, overwrite: bool = False) -> None:
    """Only write the recordings of a job's simulate block, and their truth.

    Parameters
    ----------
    job
        A job.yaml with a simulate block.
    threads
        By default, one for each core.
    overwrite
        Write the recordings again even if nothing has changed.
    """
    from correlator.commands import simulate_command

    simulate_command(job, threads, overwrite)


app.command(
    "correlator.inspect_command:inspect",
    name="inspect",
    help="Describe a recording: format, time span, gaps and spectrum.",
)
app.command(
    "correlator.visibilities.command:export",
    name="export",
    help="Write visibilities as a DiFX job folder or as FITS-IDI.",
)

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin on the kernel's cores
    main(app)
