"""VDIF (specification 1.1.1): what its headers say, and how to write them."""

import numpy as np

from correlator.recordings.coding import Coding
from correlator.recordings.frames import VDIF, Framing, first_vdif_frame
from delaymodel.time import Epoch, date_of, mjd_of, tai_minus_utc
from vlbicore.arrays import IntArray

KEY_ORIGIN = Epoch(mjd_of(2000, 1, 1))
HEADER_BYTES, LEGACY_HEADER_BYTES = 32, 16
_EPOCH_MJDS = [mjd_of(2000 + i // 2, 1 + 6 * (i % 2), 1) for i in range(64)]


def sniff(data: IntArray, whole_file: bool) -> tuple[Framing, Coding] | None:
    offset, signature = first_vdif_frame(data, whole_file)
    if offset < 0:
        return None
    header_bytes = LEGACY_HEADER_BYTES if signature >> 38 else HEADER_BYTES
    framing = Framing(VDIF, signature, 8 * (signature & 0xFFFFFF), header_bytes)
    return framing, Coding((signature >> 32 & 31) + 1, 1 << (signature >> 24 & 31), bool(signature >> 37 & 1))


def origins(near: Epoch, counts_leap_seconds: bool) -> IntArray:
    """Seconds from `KEY_ORIGIN` to each reference epoch.

    A recorder that does not count leap seconds is behind by those between its epoch and `near`.
    """
    missed = 0 if counts_leap_seconds else tai_minus_utc(near.mjd) - tai_minus_utc(_EPOCH_MJDS)
    return np.array([round(Epoch(mjd) - KEY_ORIGIN) for mjd in _EPOCH_MJDS]) + missed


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
