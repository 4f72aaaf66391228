"""`python -m correlator inspect`. Nothing heavy is imported until it runs."""

from pathlib import Path


def inspect(file: Path, /) -> None:
    """Describe a recording.

    Parameters
    ----------
    file
        A VDIF or Mark5B recording.
    """
    import time

    from correlator.recordings.index import index_file
    from delaymodel.time import Epoch, mjd_of
    from vlbicore.errors import InputError

    if not (index := index_file(file, Epoch(mjd_of(*time.gmtime()[:3]) - 499))):
        raise InputError("holds no valid VDIF or Mark5B frame", file)
    first, last = index.span()
    print(f"{file}: {index.format}, threads {', '.join(map(str, index.threads))}, from {first} to {last + 1}")
