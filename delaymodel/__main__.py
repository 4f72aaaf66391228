"""`python -m delaymodel`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from delaymodel.options import ModelOptions
from vlbicore.cli import main, make_app

app = make_app("delaymodel")


@app.default
def polynomials(
    job: Path,
    /,
    *,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    overwrite: bool = False,
    options: ModelOptions | None = None,
) -> None:
    """Compute a job's delay polynomials and write them as a DiFX .im file.

    Parameters
    ----------
    job
        A job.yaml, or DiFX's .calc, .input or .v2d.
    output
        The .im file to write. By default it is beside the job.
    overwrite
        Replace the output if it exists.
    """
    from delaymodel.commands import write_polynomials

    write_polynomials(job, output, overwrite, options or ModelOptions())


@app.command
def terms(
    job: Path, /, *, scan: str | None = None, frequency: float = 8400.0, options: ModelOptions | None = None
) -> None:
    """List the size of each term of the model in one scan.

    Parameters
    ----------
    job
        A job.yaml, or DiFX's .calc, .input or .v2d.
    scan
        The scan's name, or its number from 1. By default the first.
    frequency
        The sky frequency in MHz for the ionosphere. By default 8400.
    """
    from delaymodel.commands import list_terms

    list_terms(job, scan, frequency, options or ModelOptions())


if __name__ == "__main__":
    main(app)
