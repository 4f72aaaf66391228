"""Putting the payloads of one read in their places, from however many files."""

from pathlib import Path

import numpy as np

from correlator.kernels.frames import claim_in_turn, place_frames
from correlator.recordings.index import TRUSTED, FrameFile
from vlbicore.arrays import BoolArray, IntArray


class Placing:
    """The arrays are as `place_frames` takes them. The most trusted frames must be placed first."""

    def __init__(
        self,
        first_key: int,
        per_second: int,
        rows: IntArray,
        used: BoolArray,
        payloads: IntArray,
        valid: BoolArray,
    ) -> None:
        self.first_key = first_key
        self.per_second = per_second
        self.rows = rows
        self.used = used
        self.payloads = payloads
        self.words = payloads.view(np.uint32)
        self.valid = valid
        self.claims = np.zeros(valid.shape, np.uint8)
        self.disputed: dict[Path, None] = {}  # files with a frame that differs from another as trusted
        self._is_begun = False

    def place(self, file: FrameFile, data: IntArray, found: IntArray, trust: int) -> None:
        """`found` lists frames in `data`."""
        self._is_begun = True
        if place_frames(
            data, found, file.framing, self.rows, self.first_key, self.per_second, trust, self.used, self.claims,
            self.words, self.valid,
        ):  # fmt: skip
            self.disputed[file.path] = None

    def has_claims(self, rows: list[int]) -> bool:
        return self._is_begun and bool(self.claims[rows].any())

    def claim_in_turn(self, file: FrameFile, turns: IntArray, headers: IntArray, found: IntArray) -> bool:
        """For payloads that were read straight into their rows. False unless they are just the right ones."""
        self._is_begun = True
        return claim_in_turn(
            headers, found, file.framing, turns, self.rows, self.first_key, self.per_second, self.used, self.words,
            TRUSTED, self.claims, self.valid,
        )  # fmt: skip
