"""The finished blocks of a run, kept beside its output until that is written, so that the run can resume.

The journal is only ever added to. A record that was cut short or damaged fails its checksum, and
the run goes on from the one before. Between the blocks are *remarks*: the damage that was met, and which files
turned out to need whole indices. The blocks that were made without those are cut off first.
"""

import hashlib
import json
import struct
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from correlator.engine.integrate import Block
from correlator.job.model import Job
from correlator.kernels.fixed import HAS_FIXED_POINT
from correlator.kernels.lanes import LANES
from correlator.recordings.damage import Damage
from correlator.visibilities.hdf5_read import open_visibility_file
from vlbicore import __version__
from vlbicore.errors import InputError
from vlbicore.locking import lock

_FORMAT = "selenofx-journal"
_RECORD = struct.Struct("<QQI")  # the lengths of the description and of the arrays, and their CRC-32
_CHANGED = {
    "job": "the job has changed",
    "recordings": "a recording has changed",
    "program": "the version of SelenoFX or the kind of processor has changed",
    "steering": "the transmitter was not found at quite the same frequencies as before",
}


def journal_path(output: Path) -> Path:
    return output.with_name(output.name + ".unfinished")


def fingerprint(job: Job) -> dict[str, str]:
    """Of everything that the visibilities depend on. A recording is known by its size and its time of change."""
    stamps = [
        (stat.st_size, stat.st_mtime_ns) if path.is_file() and (stat := path.stat()) else None
        for path in job.files()
    ]
    parts = {"job": (job.text, job.scans), "recordings": stamps, "program": (__version__, LANES, HAS_FIXED_POINT)}
    return {name: digest(part) for name, part in parts.items()}


def digest(value: Any) -> str:
    return hashlib.sha256(repr(_plain(value)).encode()).hexdigest()


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return [_plain(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, np.ndarray):
        return zlib.crc32(value.tobytes())
    if isinstance(value, dict | tuple | list):
        return [_plain(item) for item in (value.items() if isinstance(value, dict) else value)]
    return value.resolve() if isinstance(value, Path) else value


def read_label(path: Path) -> str | None:
    """What a whole visibility file was made from. None if there is no such file."""
    try:
        with open_visibility_file(path) as file:
            return str(file.attrs.get("fingerprint"))
    except InputError:
        return None


class Journal:
    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file = file
        self.path = path
        self.finished = 0  # blocks
        self.may_replace = False  # whether the run was started with leave to replace its output
        self.damage: list[Damage] = []  # that was met in the finished blocks

    def start(self, identity: dict[str, str], may_replace: bool) -> None:
        self._file.truncate(0)
        self._write({"format": _FORMAT, "may_replace": may_replace, **identity}, [])
        self.may_replace = may_replace

    def resume(self, identity: dict[str, str]) -> bool:
        """False if the run was stopped before it had written anything."""
        records = self._records()
        if (first := next(records, None)) is None:
            return False
        latest = first[0]
        end = self._file.tell()
        for description, _ in records:
            end = self._file.tell()
            if isinstance(description, list):
                self.finished += 1
            elif "damage" in description:
                self.damage.append(description["damage"])
            else:
                latest = latest | description
        for name, problem in _CHANGED.items():
            if latest.get(name) != identity[name]:
                raise InputError(
                    f"cannot be resumed, because {problem}; pass --overwrite to start again", self.path
                )
        self.may_replace = latest["may_replace"]
        self._file.truncate(end)
        return True

    def rewind(self, blocks: int) -> None:
        """Keep no more than the first `blocks`."""
        self.finished = min(blocks, self.finished)
        self.damage = []
        records = self._records()
        next(records)
        kept = 0
        while kept < self.finished:
            description, _ = self._next(records)
            if isinstance(description, list):
                kept += 1
            elif "damage" in description:
                self.damage.append(description["damage"])
        self._file.truncate(self._file.tell())

    def remark_whole(self, whole: Collection[Path], steering: str) -> None:
        """From here on these files have whole indices, with which the transmitters were found again."""
        self._write({"whole": sorted(str(path.resolve()) for path in whole), "steering": steering}, [])

    def remark_damage(self, damage: Damage) -> None:
        """Before the block in which it was met."""
        if damage:
            self._write({"damage": damage}, [])
            self.damage.append(damage)

    def append(self, block: Block) -> None:
        entries = [(path, None, values) for path, values in block.rows.items()]
        entries += [(path, int(first), values) for path, (first, values) in block.streams.items()]  # type: ignore[misc]
        described = [(path, first, values.dtype.str, values.shape) for path, first, values in entries]
        self._write(described, [np.ascontiguousarray(values) for _, _, values in entries])
        self.finished += 1

    def blocks(self) -> Iterator[Block]:
        records = self._records()
        next(records)
        for _ in range(self.finished):
            record = self._next(records)
            while not isinstance(record[0], list):
                record = self._next(records)
            block = Block({}, {})
            at = 0
            for path, first, dtype, shape in record[0]:
                values = np.frombuffer(record[1], dtype, int(np.prod(shape)), at).reshape(shape)
                at += values.nbytes
                if first is None:
                    block.rows[path] = values
                else:
                    block.streams[path] = first, values
            yield block

    def whole_files(self) -> set[Path]:
        remarks = [description for description, _ in self._records() if isinstance(description, dict)]
        return {Path(path) for remark in remarks for path in remark.get("whole", ())}

    def _next(self, records: Iterator[tuple[Any, bytes]]) -> tuple[Any, bytes]:
        if (record := next(records, None)) is None:
            raise OSError(f"{self.path} was damaged during the run; --resume repeats what was lost")
        return record

    def _write(self, description: Any, arrays: list[np.ndarray]) -> None:
        text = json.dumps(description).encode()
        check = zlib.crc32(text)
        for values in arrays:
            check = zlib.crc32(values.data, check)
        self._file.write(_RECORD.pack(len(text), sum(values.nbytes for values in arrays), check) + text)
        for values in arrays:
            self._file.write(values.data)
        self._file.flush()

    def _records(self) -> Iterator[tuple[Any, bytes]]:
        size = self._file.seek(0, 2)
        self._file.seek(0)
        while len(head := self._file.read(_RECORD.size)) == _RECORD.size:
            text_bytes, array_bytes, check = _RECORD.unpack(head)
            if not text_bytes or self._file.tell() + text_bytes + array_bytes > size:
                return
            text, data = self._file.read(text_bytes), self._file.read(array_bytes)
            if zlib.crc32(data, zlib.crc32(text)) != check:
                return
            yield json.loads(text), data


def whole_files(output: Path, job: Job) -> frozenset[Path]:
    """Those of the job's files that a stopped run found to need whole indices."""
    whole: set[Path] = set()
    with suppress(OSError), (path := journal_path(output)).open("rb") as file:
        whole = Journal(file, path).whole_files()
    return frozenset(path for path in job.files() if path.resolve() in whole) if whole else frozenset()


@contextmanager
def open_journal(output: Path, identity: dict[str, str], resume: bool, overwrite: bool) -> Iterator[Journal]:
    """The journal is removed when the run succeeds, or fails with nothing in it to keep."""
    path = journal_path(output)
    with path.open("a+b") as file:
        lock(file.fileno(), path)
        journal = Journal(file, path)
        if not (resume and journal.resume(identity)):
            journal.start(identity, overwrite)
        try:
            yield journal
        except BaseException:
            if not journal.finished:
                path.unlink(missing_ok=True)
            raise
    path.unlink(missing_ok=True)
