"""Mark6 scatter-gather sets: one recording, cut into numbered blocks and spread over files of one name.

Each file has a header of five 32-bit words: a sync word, the version, the size of a block with its own header,
the kind of packet and its size. A block begins with its number, and in version 2 with its size. This is the
layout that DiFX's mark6sg library documents (`mark6_sg_format.h`). The blocks in the order of their numbers are
an ordinary VDIF or Mark5B file, in which those of a lost disk are gaps.
"""

import io
import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from glob import escape, glob
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from vlbicore.arrays import IntArray
from vlbicore.errors import InputError

_SYNC = struct.pack("<I", 0xFEED6666)
_FILE_HEADER = struct.Struct("<4s4i")
_LONGEST_STEP = 1 << 16  # between the numbers of neighbours in a file. They may fall, after a damaged one
_SEARCH_BYTES = 1 << 22
NUMBER, PART, OFFSET, LENGTH = range(4)  # the columns of a block


class _Layout(NamedTuple):
    version: int
    block_bytes: int
    packet_bytes: int

    @property
    def header_bytes(self) -> int:
        return 4 * self.version

    def is_possible(self) -> bool:
        return self.version in (1, 2) and 0 < self.packet_bytes <= self.block_bytes - self.header_bytes


@dataclass(frozen=True, eq=False)
class ScatterSet:
    parts: tuple[Path, ...]
    blocks: IntArray  # in the order of their numbers. The offset and the length are those of the packets

    @cached_property
    def ends(self) -> IntArray:
        """Of each block, in the gathered file."""
        return np.cumsum(self.blocks[:, LENGTH])

    @property
    def size(self) -> int:
        return int(self.ends[-1])

    def locate(self, at: int) -> tuple[Path, int, int]:
        """The file that has a byte of the gathered one, its offset there, and the bytes left in its block."""
        block = self.ends.searchsorted(at, "right")
        _, part, offset, length = self.blocks[block].tolist()
        left = int(self.ends[block]) - at
        return self.parts[part], offset + length - left, left

    @property
    def block_count(self) -> int:
        """How many were written, as far as the numbers show."""
        return int(self.blocks[-1, NUMBER]) + 1

    @property
    def absent_blocks(self) -> int:
        return self.block_count - len(np.unique(self.blocks[:, NUMBER]))

    def __str__(self) -> str:
        return f"{len(self.parts)} files, with {self.absent_blocks:,} of {self.block_count:,} blocks absent"


class GatheredFile(io.RawIOBase):
    """A set's packets, read as one file."""

    def __init__(self, scattered: ScatterSet) -> None:
        self._set = scattered
        self._at = 0
        self._files: dict[Path, io.FileIO] = {}

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._set.size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        """At most to the end of a block."""
        if self._at >= self._set.size:
            return 0
        path, offset, left = self._set.locate(self._at)
        try:
            if path not in self._files:
                self._files[path] = path.open("rb", buffering=0)
            self._files[path].seek(offset)
            count = self._files[path].readinto(memoryview(buffer).cast("B")[:left])
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", path) from None
        self._at += count
        return count

    def close(self) -> None:
        for file in self._files.values():
            file.close()
        super().close()


def is_scattered(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb", buffering=0) as file:
            return file.read(len(_SYNC)) == _SYNC
    except OSError:
        return False


def group_parts(paths: Sequence[Path]) -> list[tuple[Path, ...]]:
    """Mark6 files of one name are one recording. Any other file is a recording by itself."""
    names = Counter(path.name for path in paths)
    groups: dict[str | Path, list[Path]] = {}
    for path in paths:
        is_part = names[path.name] > 1 and is_scattered(path)
        groups.setdefault(path.name if is_part else path, []).append(path)
    return [tuple(group) for group in groups.values()]


def find_parts(path: Path) -> tuple[Path, ...]:
    """The set that a pattern matches, or that has this file, on disks such as `/mnt/disks/1/0/data`."""
    if is_scattered(path):
        *above, name = map(escape, path.absolute().parts)
        near = ["[0-9]*" if folder.isdigit() else folder for folder in above[-3:]]
        pattern = Path(*above[:-3], *near, name)
    elif path.exists():
        return (path,)
    else:
        pattern = path
    parts = [own for own in map(Path, sorted(glob(str(pattern)))) if is_scattered(own)]  # noqa: PTH207
    if len(names := sorted({part.name for part in parts})) > 1:
        raise InputError(f"matches {len(names)} Mark6 recordings, such as {names[0]}; expected one", path)
    return tuple(parts) or (path,)


def read_set(parts: Sequence[Path]) -> tuple[ScatterSet, list[str]]:
    """The set, and what is wrong with it. A disk that fails takes only its own blocks with it."""
    problems = []
    rows = []
    for part, path in enumerate(parts):
        try:
            with path.open("rb", buffering=0) as file:
                for number, offset, length in _blocks(file, path.stat().st_size):
                    rows.append((number, part, offset, length))
        except OSError as error:
            problems.append(f"{path}: cannot be read: {error.strerror}")
        except InputError as error:
            problems.append(f"{path}: {error.problem}")
    if not (rows := [row for row in rows if row[LENGTH] > 0]):
        raise InputError(problems[0] if problems else f"{parts[0]}: is a Mark6 file with no block")
    scattered = ScatterSet(tuple(parts), np.array(sorted(rows), dtype=np.int64))
    if scattered.absent_blocks:
        problems.append(f"{parts[0]}: its Mark6 set has {scattered}; a disk may be missing")
    return scattered, problems


def _blocks(file: BinaryIO, size: int) -> Iterator[tuple[int, int, int]]:
    """The number of each block in a file, and the offset and length of its packets.

    Where a header is not where it should be, the block before it runs on to the next good one. The frames in
    between are then found by their own headers, as in any damaged file.
    """
    _, version, block_bytes, _, packet_bytes = _FILE_HEADER.unpack(
        file.read(_FILE_HEADER.size).ljust(_FILE_HEADER.size, b"\0")
    )
    if not (layout := _Layout(version, block_bytes, packet_bytes)).is_possible():
        raise InputError(
            f"its Mark6 header gives version {version}, blocks of {block_bytes} bytes and packets of "
            f"{packet_bytes}; expected version 1 or 2, and packets that fit in a block"
        )
    at = _FILE_HEADER.size
    number = 0
    header = _block_header(file, at, layout, number)
    while at < size:
        number, length = header or (number, layout.block_bytes)
        start = at + layout.header_bytes
        end = at + length
        if end >= size:  # the last block may have been cut short
            yield number, start, (size - start) // packet_bytes * packet_bytes
            return
        header = _block_header(file, end, layout, number)
        if header is None and version == 2:
            end = _next_header(file, start, layout, number) or size
            header = _block_header(file, end, layout, number)
        yield number, start, end - start
        at = end


def _block_header(file: BinaryIO, at: int, layout: _Layout, previous: int) -> tuple[int, int] | None:
    """A block's number and its length with the header, if they are plausible."""
    file.seek(at)
    if len(raw := file.read(layout.header_bytes)) < layout.header_bytes:
        return None
    number, length = struct.unpack("<2i", raw) if layout.version == 2 else (*struct.unpack("<i", raw), 0)
    if layout.version == 1:
        length = layout.block_bytes
    fits = layout.header_bytes <= length <= layout.block_bytes
    return (number, length) if fits and number >= 0 and abs(number - previous) <= _LONGEST_STEP else None


def _next_header(file: BinaryIO, start: int, layout: _Layout, previous: int) -> int | None:
    """Where the next block of the usual length begins. A block is a whole number of packets."""
    packets = (layout.block_bytes - layout.header_bytes) // layout.packet_bytes
    lengths = {layout.block_bytes, layout.header_bytes + packets * layout.packet_bytes}
    while True:
        file.seek(start)
        if len(data := file.read(_SEARCH_BYTES + layout.header_bytes)) < layout.header_bytes:
            return None
        for place in sorted(own for length in lengths for own in _places(data, struct.pack("<i", length))):
            if _block_header(file, start + place - 4, layout, previous):
                return start + place - 4
        start += _SEARCH_BYTES


def _places(data: bytes, word: bytes) -> Iterator[int]:
    """Of a block's second word."""
    place = 3
    while (place := data.find(word, place + 1)) >= 0:
        yield place
