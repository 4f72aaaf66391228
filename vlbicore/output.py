"""Output that is whole or absent, and that replaces nothing unasked."""

import glob
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from vlbicore.errors import InputError


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, an output that cannot or may not be written."""
    if path.exists():
        if not path.is_file():
            raise InputError("is a folder or a device; expected the name of a file to write", path)
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError("is an input of this run; choose another output with -o", path)
        if not overwrite:
            raise InputError("already exists; pass --overwrite to replace it, or choose another with -o", path)
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist", path)
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"the folder {path.parent} is not writable; choose another output with -o", path)


@contextmanager
def safe_output(path: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a name to write to, which becomes `path` only if the block finishes."""
    check_output(path, overwrite, inputs)
    partial = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        check_output(path, overwrite)  # another run may have made it meanwhile
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def remove_leftovers(path: Path) -> None:
    """Delete what `safe_output` was writing when its process was killed. No other run may be writing `path`."""
    for partial in path.parent.glob(f".{glob.escape(path.name[:100])}.{'[0-9a-f]' * 8}.partial"):
        partial.unlink(missing_ok=True)
