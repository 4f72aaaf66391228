"""The tables that ship with the package."""

from functools import cache
from importlib.resources import files

import numpy as np

from vlbicore.arrays import FloatArray


def packaged_text(name: str) -> str:
    return (files("delaymodel") / "data" / name).read_text(encoding="utf-8")


@cache
def packaged_numbers(name: str) -> FloatArray:
    return np.loadtxt(packaged_text(name).splitlines())
