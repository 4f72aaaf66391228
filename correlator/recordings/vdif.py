"""VDIF (specification 1.1.1): what its headers say, and how to write them."""

import struct
from collections import Counter
from functools import cache

import numpy as np

from correlator.kernels.coding import Coding
from correlator.kernels.frames import LARGEST_FRAME_BYTES, MARK5B_SYNC, VDIF, Framing, vdif_candidates
from delaymodel import Epoch
from delaymodel.interface import date_of, mjd_of, tai_minus_utc
from vlbicore.arrays import IntArray

KEY_ORIGIN = Epoch(mjd_of(2000, 1, 1))
HEADER_BYTES = 32
LEGACY_HEADER_BYTES = 16
_EPOCH_MJDS = [mjd_of(2000 + i // 2, 1 + 6 * (i % 2), 1) for i in range(64)]


def sniff(data: IntArray, whole_file: bool) -> tuple[Framing, Coding] | None:
    """By the headers that most agree. A true header, read a byte early, can look like that of a longer frame."""
    found = np.empty((256, 2), dtype=np.int64)
    offsets, signatures = found[: vdif_candidates(data, whole_file, found)].T.tolist()
    if not signatures:
        return None
    votes = Counter(signatures)
    common = (own for own, count in votes.most_common() if count >= 0.8 * max(votes.values()))
    signature = min(common, key=lambda own: own & 0xFFFFFF)
    return describe(data[offsets[signatures.index(signature)] :][:HEADER_BYTES].tobytes())


def describe(header: bytes) -> tuple[Framing, Coding] | None:
    """What one header says of all frames. None if it has an impossible length."""
    first, _, third, fourth, fifth = struct.unpack_from("<5I", header.ljust(HEADER_BYTES, b"\0"))
    is_legacy = first >> 30 & 1
    header_bytes = LEGACY_HEADER_BYTES if is_legacy else HEADER_BYTES
    frame_bytes = 8 * (third & 0xFFFFFF)
    if not header_bytes < frame_bytes <= LARGEST_FRAME_BYTES:
        return None
    bits = (fourth >> 26 & 31) + 1
    channels = 1 << (third >> 24 & 31)
    # Extended data version 0xAB is a whole Mark5B frame, in its own coding, behind four words of VDIF.
    wraps_mark5b = not is_legacy and fifth == MARK5B_SYNC and bits <= 2
    framing = Framing(VDIF, third | fourth >> 26 << 32 | is_legacy << 38, frame_bytes, header_bytes)
    return framing, Coding(bits, channels, bool(fourth >> 31), sign_first=wraps_mark5b)


def frame_rate(headers: IntArray, framing: Framing, coding: Coding) -> int | None:
    """From [frame, word]. Extended data versions 1 and 3 give a channel's width, in kHz or MHz."""
    word = int(np.sort(headers[:, 4])[len(headers) // 2])
    if framing.header_bytes == LEGACY_HEADER_BYTES or word >> 24 not in (1, 3):
        return None
    width_hz = (word & 0x7FFFFF) * (1_000_000 if word >> 23 & 1 else 1_000)
    frames, left = divmod(2 * width_hz * coding.bits * coding.channels, 8 * (framing.frame_bytes - HEADER_BYTES))
    return frames if frames and not left else None


def origins(near: Epoch, counts_leap_seconds: bool) -> IntArray:
    """Seconds from `KEY_ORIGIN` to each reference epoch.

    A recorder that does not count leap seconds is behind by those between its epoch and `near`.
    """
    missed = 0 if counts_leap_seconds else tai_minus_utc(near.mjd) - tai_minus_utc(_EPOCH_MJDS)
    return _epoch_seconds() + missed


@cache
def _epoch_seconds() -> IntArray:
    return np.array([round(Epoch(mjd) - KEY_ORIGIN) for mjd in _EPOCH_MJDS])


def headers(
    second: Epoch,
    frames: IntArray,
    per_second: int,
    threads: int,
    coding: Coding,
    payload_bytes: int,
    station: str,
) -> IntArray:
    """[frame, thread, 8] words, for frames counted from a whole `second`."""
    date = date_of((second + -7_200).mjd)  # early enough for frames from before that second
    epoch = min(max(2 * (date.year - 2000) + (date.month > 6), 0), 63)
    words = np.zeros((len(frames), threads, 8), dtype="<u4")
    words[..., 0] = (round(second - Epoch(_EPOCH_MJDS[epoch])) + frames // per_second)[:, None]
    words[..., 1] = (epoch << 24 | frames % per_second)[:, None]
    words[..., 2] = (coding.channels.bit_length() - 1) << 24 | (payload_bytes + HEADER_BYTES) // 8
    code = int.from_bytes(station.encode("ascii", "replace")[:2].ljust(2), "big")
    words[..., 3] = coding.is_complex << 31 | (coding.bits - 1) << 26 | np.arange(threads) << 16 | code
    return words
