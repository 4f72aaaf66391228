"""Compiled kernels on disk: the name that they are filed under, and a cache whose faults cost only time."""

import hashlib
import os
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import numpy as np

from vlbicore.console import note_once
from vlbicore.jit_target import target
from vlbicore.machine_code import numba_folder

_IMPORT = re.compile(rb"\n[ \t]*(?:from +(\.*)([\w.]*) +)?import +(\([^)]*\)|.*)")
_MACHINERY = ("jit.py", "jit_target.py", "kernel_cache.py", "machine_code.py")
_CHECKSUM_BYTES = 32


def entry_name(function: str, digest: str, types: str) -> str:
    """It changes with anything that the machine code depends on, so machines may share a folder."""
    parts = (digest, types, target(), _versions())
    return f"{function}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:24]}.kernel"


def read(file: Path, name: str) -> bytes | None:
    """What was written for a kernel in this source file. Damaged machine code would load, and then crash."""
    for folder in _folders(file):
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            code = stored[_CHECKSUM_BYTES:]
            if stored[:_CHECKSUM_BYTES] == _checksum(name, code):
                return code
    return None


def write(file: Path, name: str, code: bytes) -> None:
    """Into the first folder that takes it. Whoever reads it before it is whole finds it damaged, and compiles."""
    for folder in _folders(file):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(_checksum(name, code) + code)
        except OSError as error:
            problem = f"{folder} ({error.strerror})"
        else:
            return
    note_once(f"compiled kernels cannot be kept in {problem}, so each run compiles them")


def _folders(file: Path) -> list[Path]:
    """The one that the user chose for Numba, or else that beside the source and then the user's cache."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "selenofx"]
    folders = [file.parent / "__pycache__"]
    with suppress(RuntimeError):  # a user may have no home
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "selenofx")
    return folders


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


@cache
def _versions() -> tuple[str, ...]:
    """Of what made the code, and of what it is linked to. Numba's is read from its file."""
    numba = hashlib.sha256((numba_folder() / "_version.py").read_bytes()).hexdigest()
    return numba, llvmlite.__version__, np.__version__, sys.version


@cache
def source_digest(file: Path, module: str) -> str:
    """Of every file that a kernel in this module can hold code from: those that it imports, however indirectly."""
    depth = module.count(".") + (file.name == "__init__.py")
    root = file.parents[depth]
    files = set(map(Path(__file__).with_name, _MACHINERY))
    reached = set()
    waiting = {file}
    while waiting:
        reached.add(path := waiting.pop())
        waiting |= _imported(path, root) - reached
    return hashlib.sha256(b"\0".join(sorted(map(_source, files | reached)))).hexdigest()


@cache
def _source(path: Path) -> bytes:
    return path.read_bytes()


@cache
def _imported(path: Path, root: Path) -> frozenset[Path]:
    """The files that this one imports from its own package or from SelenoFX's."""
    inside = path.parts[len(root.parts) :]
    modules = set()
    for dots, module, names in _IMPORT.findall(b"\n" + _source(path)):
        base = inside[: -len(dots)] if dots else ()
        for name in re.findall(r"[\w.]+", names.decode(errors="replace")):
            parts = [part for part in f"{module.decode()}.{name}".split(".") if part]
            if dots or not parts or parts[0] in (inside[0], "vlbicore", "delaymodel") or len(inside) == 1:
                modules |= {(*base, *parts), (*base, *parts[:-1])}
    return frozenset(file for module in modules if module for file in _files_of(module, root))


@cache
def _files_of(module: tuple[str, ...], root: Path) -> list[Path]:
    """The last part of `module` may be a name in it, and then there are none."""
    if len(module) > 1 and [file.name for file in _files_of(module[:-1], root)] == [f"{module[-2]}.py"]:
        return []
    stem = "/".join(module)
    return [file for file in (root / f"{stem}.py", root / stem / "__init__.py") if file.is_file()]
