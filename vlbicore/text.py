"""The one place where the bytes of a user's text file become a string."""

import codecs
import gzip
import io
import zlib
from pathlib import Path
from typing import Any

from vlbicore.console import note
from vlbicore.errors import InputError

MAX_TEXT_BYTES = 1 << 28

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = str.maketrans({"\r": "\n", "\u00a0": " ", "\u202f": " ", "\u2212": "-"})


def read_bytes(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """The whole of a file that should be small."""
    try:
        with path.open("rb") as file:
            if path.stat().st_size > limit:
                raise InputError(f"is larger than the limit of {limit:,} bytes for such a file", path)
            return file.read()
    except FileNotFoundError:
        raise InputError("no such file", path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """A file's text with plain newlines, spaces and minus signs, however it was saved or compressed."""
    return decode(_uncompressed(read_bytes(path, limit), path, limit), path)


def _uncompressed(raw: bytes, path: Path, limit: int) -> bytes:
    """Undo gzip or Unix compress, which are known by their first two bytes."""
    try:
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limit + 1)
        elif raw.startswith(b"\x1f\x9d"):
            import ncompress

            ncompress.decompress(raw, room := _LimitedBuffer(limit))
            raw = room.getvalue()
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"cannot be uncompressed: {error}", path) from None
    if len(raw) > limit:
        raise InputError(f"uncompresses to more than the limit of {limit:,} bytes", path)
    return raw


class _LimitedBuffer(io.BytesIO):
    """Drops what comes after the limit has been passed."""

    def __init__(self, limit: int) -> None:
        super().__init__()
        self._limit = limit

    def write(self, data: Any) -> int:
        return len(data) if self.tell() > self._limit else super().write(data)


def decode(raw: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32; anything else is taken as Windows-1252, with a note."""
    encoding = _marked_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"byte {error.start} is not valid {encoding} text", path) from None
        text = raw.decode("cp1252", errors="replace")
        if "\0" not in text:
            note(f"{path}: byte {error.start} is not UTF-8, so the file is read as Windows-1252")
    if "\0" in text.rstrip("\0"):
        raise InputError("holds binary data; expected text", path)
    return text.rstrip("\0\x1a").replace("\r\n", "\n").translate(_PLAIN)


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without a mark: every other byte of the opening ASCII characters is zero.
    even, odd = raw[0:8:2], raw[1:8:2]
    if len(odd) == 4 and all(even) and not any(odd):
        return "utf-16-le"
    if len(odd) == 4 and all(odd) and not any(even):
        return "utf-16-be"
    return None
