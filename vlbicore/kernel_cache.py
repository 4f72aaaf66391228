"""Compiled kernels on disk: the name that they are filed under, and a cache whose faults cost only time."""

import hashlib
import logging
import pickle
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite import binding
from numba import config
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from vlbicore.console import LOGGER, note_once

_MARKS = (b"vlbicore.jit", b"numba", b"@codelet")  # of a file that may hand compiled code to a kernel
_IMPORT = re.compile(rb"^[ \t]*(?:from +(\.*)([\w.]*) +)?import +(\([^)]*\)|.*)", re.MULTILINE)


class KernelCache(FunctionCache):
    """A damaged entry is compiled again, and one that cannot be written is done without."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Without Numba's own first step, which imports all that it can compile and takes half a second."""
        try:
            key = self._index_key(sig, target_context.codegen())
            if (entry := self._cache_file.load(key)) is None:
                return None
            checksum, code = entry
            if checksum == _checksum(key, code):  # damaged machine code would load, and then crash
                return self._impl.rebuild(target_context, pickle.loads(code))
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        key = self._index_key(sig, data.codegen)
        *parts, environments = self._impl.reduce(data)
        # Those of Numba's own helpers are empty, and loading them would import most of Numba.
        code = dumps((*parts, tuple(own for own in environments if own.consts)))
        try:
            self._impl.locator.ensure_cache_path()
            self._cache_file.save(key, (_checksum(key, code), code))
        except Exception as error:
            reason = getattr(error, "strerror", None) or "the cache is damaged"
            note_once(
                f"compiled kernels cannot be kept in {self.cache_path} ({reason}), so each run compiles them"
            )


class _Announcer(event.Listener):
    """Says once that the wait is for compilation. Numba calls it only for what its cache lacks."""

    def __init__(self) -> None:
        self.has_spoken = False

    def on_start(self, started: Any) -> None:
        is_ours = started.data["dispatcher"].targetoptions.get("_nrt") is False  # and not the user's own
        if is_ours and not self.has_spoken and LOGGER.isEnabledFor(logging.WARNING):
            self.has_spoken = True
            print("note: compiling for this processor; only a first run waits for it", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


ANNOUNCER = _Announcer()
event.register("numba:compile", ANNOUNCER)


def _checksum(key: Any, code: bytes) -> bytes:
    """With the key, because an index may outlive the entry that it names."""
    return hashlib.sha256(repr(key).encode() + code).digest()


@cache
def source_digest(file: Path, module: str) -> str:
    """Of every file of the project that a kernel in this module can hold code from, and of the processor.

    Those are the files that the module imports, however indirectly, and those of its package that use Numba.
    """
    depth = module.count(".") + (file.name == "__init__.py")
    root = file.parents[depth]
    files = {*_using_numba(file.parents[max(depth - 1, 0)]), Path(__file__), Path(__file__).with_name("jit.py")}
    reached = set()
    waiting = {file}
    while waiting:
        reached.add(path := waiting.pop())
        waiting |= _imported(path, root) - reached
    sources = sorted(_source(path) for path in files | reached)
    return hashlib.sha256(b"\0".join([*sources, _target().encode()])).hexdigest()[:12]


def _target() -> str:
    """Machines that share a folder get files of their own. Numba's key also leaves out its bounds checks."""
    features = ""
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        features = binding.get_host_cpu_features().flatten()
    chosen = config.CPU_NAME, config.CPU_FEATURES, config.ENABLE_AVX, bool(config.BOUNDSCHECK)
    return repr((binding.get_host_cpu_name(), features, *chosen))


@cache
def _source(path: Path) -> bytes:
    return path.read_bytes()


@cache
def _using_numba(package: Path) -> list[Path]:
    return [path for path in package.rglob("*.py") if any(mark in _source(path) for mark in _MARKS)]


@cache
def _imported(path: Path, root: Path) -> frozenset[Path]:
    """The files that this one imports from its own package or from SelenoFX's."""
    own = path.relative_to(root).parts[0]
    modules: set[tuple[Any, ...]] = set()
    for dots, module, names in _IMPORT.findall(_source(path)):
        base = path.parents[len(dots) - 1] if dots else root
        for name in re.findall(r"[\w.]+", names.decode(errors="replace")):
            parts = [part for part in f"{module.decode()}.{name}".split(".") if part]
            if dots or not parts or parts[0] in (own, "vlbicore", "delaymodel") or own == path.name:
                modules |= {(base, *parts), (base, *parts[:-1])}
    targets = [Path(*module) for module in modules]
    files = [file for own in targets for file in (own.parent / f"{own.name}.py", own / "__init__.py")]
    return frozenset(file for file in files if file.is_file() and file.is_relative_to(root))
