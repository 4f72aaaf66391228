"""The names that VEX and `.v2d` files give to recording formats, such as `INTERLACEDVDIF/0:1/5032/2`."""

import re
from dataclasses import dataclass

from correlator.job.model import Sampling
from vlbicore.errors import InputError

SAMPLING: dict[str, Sampling] = {"REAL": "real", "COMPLEX": "complex", "COMPLEX_DSB": "complex-dsb"}
_VDIF_SAMPLING: dict[str, Sampling] = {"C": "complex", "D": "complex-dsb"}
_VDIF = r"(?:INTERLACED)?VDIF(?:_LEGACY|(?P<kind>[LCD]))?"
_RATE = r"-\d{1,6}-\d{1,4}-(?P<bits>\d\d?)"  # Mbit/s, channels and bits
_FORMS = (
    ("vdif", _VDIF + r"(?:/(?P<threads>\d{1,4}(?:[:,]\d{1,4})*))?/(?P<size>\d{3,8})/(?P<bits>\d\d?)"),
    ("vdif", _VDIF + r"[-/]?(?P<size>\d{3,8})"),
    ("vdif", _VDIF + r"(?:[-/](?P<bits>\d\d?))?"),
    # The size here is the frame's for vex2difx and the payload's elsewhere in DiFX, so the headers decide.
    ("vdif", _VDIF + r"(?:_\d+)?" + _RATE),
    ("mark5b", rf"(?:MARK5B|MK5B)(?:{_RATE})?"),
    ("mark4", rf"(?:MARK4|MKIV)(?:1_(?P<fanout>[124]))?(?:{_RATE})?"),
)


@dataclass(frozen=True)
class Format:
    """What is None is not said."""

    name: str
    sampling: Sampling | None = None
    bits: int | None = None
    frame_bytes: int | None = None
    threads: tuple[int, ...] | None = None
    fanout: int | None = None


def parse_format(text: str) -> Format | None:
    """None for a format that cannot be read here."""
    for name, form in _FORMS:
        if match := re.fullmatch(form, text.upper()):
            parts = match.groupdict()
            bits, size, fanout = (int(own) if (own := parts.get(k)) else None for k in ("bits", "size", "fanout"))
            threads = tuple(map(int, re.split("[:,]", parts["threads"]))) if parts.get("threads") else None
            if threads and (max(threads) > 1023 or len(set(threads)) < len(threads)):
                raise InputError(f"the format is '{text}'; expected different threads, from 0 to 1023")
            return Format(name, _VDIF_SAMPLING.get(parts.get("kind") or ""), bits, size, threads, fanout)
    return None


def unknown_format(text: str, station: str) -> str:
    return (
        f"the format '{text}' of {station} is not supported; expected VDIF/5032/2, INTERLACEDVDIF/0:1/5032/2, "
        "MARK5B, MARK4 or the like"
    )
