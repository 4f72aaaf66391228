"""Kernels that find VDIF and Mark5B frames in bytes, however damaged, and copy out their payloads.

A frame's time is a key: whole seconds since 2000 in the high bits, its number within the second in
the low 24. Both formats count seconds from a date named in the header, which `origins` turns into
seconds since 2000.
"""

from typing import NamedTuple

import numpy as np

from vlbicore.arrays import BoolArray, IntArray
from vlbicore.jit import inline, kernel

VDIF, MARK5B = 0, 1
FRAME_BITS = 24
INVALID, NO_HEADER = -1, -2  # in place of a key
MARK5B_SYNC = 0xABADDEED
LARGEST_FRAME_BYTES = 1 << 22
_FILL = 0x11223344  # what recorders write where data were lost
_FILL_SPACING = 256  # bytes between the places in a payload that are checked for it


class Framing(NamedTuple):
    kind: int
    signature: int  # the header bits that are the same in every frame
    frame_bytes: int
    header_bytes: int


@inline
def _word(data: IntArray, at: int) -> int:
    i = np.uint64(at)
    one = np.uint64(1)
    low = np.int64(data[i]) | np.int64(data[i + one]) << 8
    return low | np.int64(data[i + one + one]) << 16 | np.int64(data[i + one + one + one]) << 24  # type: ignore[return-value]


@inline
def _vdif_signature(data: IntArray, at: int) -> int:
    """Version, channels and length; complex flag and bits; legacy flag."""
    return _word(data, at + 8) | (_word(data, at + 12) >> 26) << 32 | (_word(data, at) >> 30 & 1) << 38


@inline
def _header(data: IntArray, at: int, framing: Framing, origins: IntArray) -> int:
    """The key of the frame that starts here."""
    if at + 16 > len(data):
        return NO_HEADER
    first, second = _word(data, at), _word(data, at + 4)
    if framing.kind == VDIF:
        if _vdif_signature(data, at) != framing.signature:
            return NO_HEADER
        if first >> 31:
            return INVALID
        return (origins[second >> 24 & 63] + (first & 0x3FFFFFFF)) << FRAME_BITS | second & 0xFFFFFF
    if first != MARK5B_SYNC:
        return NO_HEADER
    digits, number = _word(data, at + 8), 0
    for shift in range(28, -4, -4):
        if digits >> shift & 15 > 9:
            return INVALID
        number = 10 * number + (digits >> shift & 15)
    if second >> 15 & 1 or number % 100_000 > 86_400:  # the test-vector flag marks invalid data
        return INVALID
    return (origins[number // 100_000] + number % 100_000) << FRAME_BITS | second & 0x7FFF


@kernel
def first_vdif_frame(data: IntArray, last: bool) -> tuple[int, int]:
    """The offset and signature of the first valid header that another like it follows, or -1.

    With `last`, the data are a whole file, which may be just one frame.
    """
    for at in range(len(data) - 23):
        length = 8 * (_word(data, at + 8) & 0xFFFFFF)
        if not 40 <= length <= LARGEST_FRAME_BYTES or _word(data, at) >> 31:
            continue
        signature = _vdif_signature(data, at)
        if last and at == 0 and length <= len(data) < length + 16:
            return at, signature
        if at + length + 16 <= len(data) and _vdif_signature(data, at + length) == signature:
            return at, signature
    return -1, 0


@kernel
def find_frames(
    data: IntArray, stop: int, framing: Framing, origins: IntArray, found: IntArray
) -> tuple[int, int]:
    """List offset, key and thread of each whole frame that starts before `stop`.

    Returns how many there are, and where to go on. A frame with the next header inside it was cut
    short, and is left out.
    """
    at = count = 0
    while at < stop and at + framing.frame_bytes <= len(data):
        key = _header(data, at, framing, origins)
        if key == NO_HEADER:
            at += 1
            continue
        end = following = at + framing.frame_bytes
        if end < len(data) and _header(data, end, framing, origins) == NO_HEADER:
            following = at + 1
            while following < end and _header(data, following, framing, origins) == NO_HEADER:
                following += 1
        if following == end:
            found[count, 0], found[count, 1] = at, key
            found[count, 2] = _word(data, at + 12) >> 16 & 1023 if framing.kind == VDIF else 0
            count += 1
        at = following
    return count, at


@kernel
def place_frames(
    data: IntArray,
    found: IntArray,
    framing: Framing,
    rows: IntArray,
    first_key: int,
    per_second: int,
    payloads: IntArray,
    valid: BoolArray,
) -> None:
    """Copy payloads to `payloads[rows[thread]]`, in time order from `first_key`. Of repeats, the first counts."""
    size, mask = framing.frame_bytes - framing.header_bytes, (1 << FRAME_BITS) - 1
    for i in range(len(found)):
        key, row = found[i, 1], rows[found[i, 2]]
        place = ((key >> FRAME_BITS) - (first_key >> FRAME_BITS)) * per_second + (key & mask) - (first_key & mask)
        if key < 0 or row < 0 or key & mask >= per_second or not 0 <= place < valid.shape[1] or valid[row, place]:
            continue
        start = found[i, 0] + framing.header_bytes
        source, target = data[start : start + size], payloads[row][place * size : (place + 1) * size]
        for j in range(np.uint64(size)):
            target[j] = source[j]
        filled = _is_fill(source, size - 8)
        for j in range(0, size - 8, _FILL_SPACING):
            filled |= _is_fill(source, j)
        valid[row, place] = not filled


@inline
def _is_fill(data: IntArray, at: int) -> bool:
    return _word(data, at) == _FILL and _word(data, at + 4) == _FILL
