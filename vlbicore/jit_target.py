"""What Numba compiles for: the processor's features, and whether indices are checked.

Numba is asked only if it has settings, so that an ordinary run need not import it.
"""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from llvmlite import binding as llvm

_READ_HERE = {"NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"}


class Target(NamedTuple):
    name: str
    features: str  # such as "+avx2,-avx512f"
    checks_bounds: bool = False
    settings: tuple[tuple[str, str], ...] = ()  # any others that may change the code


@cache
def target() -> Target:
    """As Numba will find it."""
    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_")}
    others = tuple(sorted((name, value) for name, value in settings.items() if name not in _READ_HERE))
    chosen = settings.get("NUMBA_CPU_NAME", "")
    if others or chosen.lower() == "generic" or Path(".numba_config.yaml").exists():
        return _as_numba_has_it(others)
    return Target(chosen or llvm.get_host_cpu_name(), settings.get("NUMBA_CPU_FEATURES", _host_features()))


def _host_features() -> str:
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        return str(llvm.get_host_cpu_features().flatten())
    return ""


def _as_numba_has_it(settings: tuple[tuple[str, str], ...]) -> Target:
    from numba import config
    from numba.core.codegen import get_host_cpu_features

    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return Target(config.CPU_NAME or llvm.get_host_cpu_name(), features, bool(config.BOUNDSCHECK), settings)
