"""Passes and groups: which bands are correlated together, and where the kernel puts their bins."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from correlator.engine.arithmetic import Scales, fixed_point_serves, fixed_scales
from correlator.engine.datastream import Datastream
from correlator.engine.inputs import BandInput, BandInputs, tone_bands
from correlator.engine.offsets import OffsetRow
from correlator.engine.phase_cal import plan_fold
from correlator.engine.tones import BandTone
from correlator.engine.transforms import Table, describe
from correlator.job.model import JobScan
from correlator.job.windows import window_samples
from correlator.kernels import cross
from correlator.kernels.lanes import LANES, LINE, POINT
from correlator.kernels.nibbles import TABLE_FLOATS
from correlator.kernels.ramps import POWERS
from correlator.kernels.tables import TRANSFORM, Tables
from correlator.recordings.archive import Readers
from delaymodel import Piecewise
from vlbicore.arrays import FloatArray, IntArray
from vlbicore.errors import InputError

_MOST_JOINED = 4  # joined bands in a group; each has a channel in common with the next, without end
MAX_WORKING_BYTES = 1 << 32  # for each thread


@dataclass(frozen=True, eq=False)
class BandGroup:
    """Bands that are cut from the same FFTs. Their bins follow each other in the kernel's output."""

    bands: tuple[int, ...]
    bins: int
    tables: Tables
    tones: tuple[BandTone, ...]
    fixed_scales: Scales

    @cached_property
    def work_floats(self) -> dict[str, int]:
        """The sizes of the kernel's working memory. Half of `x` is spare."""
        transforms = self.tables.transforms
        longest = int(transforms["points"].max()) * POINT
        tuned = transforms["residues"] * transforms["residue_floats"]
        return {
            "x": 2 * longest,
            "spectra": (self.bins + 1) * self.tables.bin_stride,
            "sums": self.bins * cross.tile_count(self.tables.inputs) * LANES,
            "twiddles": int(tuned.sum()),
            "ramps": POWERS + longest,
            "spare": max(3 * longest, TABLE_FLOATS),
        }


class Stack(NamedTuple):
    """Groups whose tables differ in their transforms alone, so that one call of the kernel takes them all.

    Each return from it may have to wait for Python's lock.
    """

    groups: list[BandGroup]
    transforms: Any  # [group, transform]

    @classmethod
    def of(cls, groups: list[BandGroup]) -> "Stack":
        transforms = bytearray().join(group.tables.transforms.tobytes() for group in groups)
        return cls(groups, np.frombuffer(transforms, TRANSFORM).reshape(len(groups), -1))


@dataclass(frozen=True, eq=False)
class Pass:
    """Everything that is correlated at one spectral resolution."""

    fft_s: float
    datastreams: tuple[Datastream, ...]
    groups: tuple[BandGroup, ...]
    offset_rows: tuple[OffsetRow, ...] = ()
    window: str | None = None
    fixed_point: bool = False

    @cached_property
    def stacks(self) -> list[Stack]:
        """Every group is in one of them."""
        alike = defaultdict(list)
        for group in self.groups:
            arrays = (group.tables.integers, group.tables.floats, group.tables.places, *group.fixed_scales)
            sizes = (group.bins, len(group.tables.transforms), *group.work_floats.values())
            alike[*(own.tobytes() for own in arrays), *sizes].append(group)
        return [Stack.of(groups) for groups in alike.values()]

    @property
    def window_table(self) -> FloatArray:
        """[stream, sample], as the kernel takes it. The offset rows count as streams."""
        streams = [*self.datastreams, *(self.datastreams[row.datastream] for row in self.offset_rows)]
        return _window_table(self.window, tuple(own.length for own in streams) if self.window else ())


@lru_cache(maxsize=8)
def _window_table(window: str | None, lengths: tuple[int, ...]) -> FloatArray:
    table = np.zeros((len(lengths), max(lengths, default=0)), np.float32)
    for row, length in zip(table, lengths, strict=True):
        row[:length] = window_samples(window, length)
    return table


def build_passes(scan: JobScan, streams: Readers, inputs: list[BandInputs]) -> list[Pass]:
    """One for each spectral resolution. `inputs` has those of each of the scan's bands."""
    by_resolution: dict[float, list[int]] = {}
    for index, band in enumerate(scan.bands):
        if inputs[index]:
            by_resolution.setdefault(round(band.resolution_hz, 6), []).append(index)
    return [_build_pass(scan, streams, inputs, bands) for bands in by_resolution.values()]


def _build_pass(scan: JobScan, streams: Readers, inputs: list[BandInputs], bands: list[int]) -> Pass:
    fft_s = 1 / scan.bands[bands[0]].resolution_hz
    pieces = [piece for band in bands for band_input in inputs[band].values() for piece in band_input.pieces]
    needed = {(piece.station, piece.stream) for piece in pieces}
    datastreams = []
    first_thread = 0
    first_row = 0
    for station, stream_index in sorted(needed):
        stream, reader = streams[station][stream_index]
        datastream = Datastream(
            station=station,
            stream=stream_index,
            reader=reader,
            delay=scan.delay(scan.receivers[station]),
            length=round(reader.rate_hz * fft_s),
            first_thread=first_thread,
            first_row=first_row,
            fold=plan_fold(stream, reader),
            lo_hz=stream.channels[0].zero_hz(stream.sampling),
            dithered=stream.mixer is not None,
        )
        datastreams.append(datastream)
        first_thread += reader.threads
        first_row += reader.threads * datastream.thread_words
    rows = (_offset_row(scan, streams, datastreams, piece) for piece in pieces)
    offset_rows = tuple(dict.fromkeys(row for row in rows if row))
    groups = [
        _build_group(scan, streams, inputs, members, datastreams, offset_rows, fft_s)
        for members in _grouped(scan, inputs, bands)
    ]
    fixed_point = fixed_point_serves(scan, datastreams, [group.tables for group in groups])
    return Pass(fft_s, tuple(datastreams), tuple(groups), offset_rows, scan.fft_window, fixed_point)


def _offset_row(
    scan: JobScan, streams: Readers, datastreams: list[Datastream], recorded: BandInput
) -> OffsetRow | None:
    stream, reader = streams[recorded.station][recorded.stream]
    channel = stream.channels[recorded.channel]
    if not (offsets := channel.offsets):
        return None
    index = next(i for i, datastream in enumerate(datastreams) if datastream.carries(recorded))
    return OffsetRow(index, channel.zero_hz(stream.sampling), reader.rate_hz, offsets, scan.start - offsets.epoch)


def _grouped(scan: JobScan, inputs: list[BandInputs], bands: list[int]) -> list[list[int]]:
    """Bands share FFTs if they have the same inputs and some channel in common, but no bin of it."""

    def overlaps(a: int, b: int) -> list[bool]:
        """For each recorded channel that both bands are cut from, whether they overlap in it."""
        return [
            -piece_b.bins < of_b.offset - of_a.offset < piece_a.bins
            for input_a, input_b in zip(inputs[a].values(), inputs[b].values(), strict=True)
            for piece_a, of_a in zip(scan.bands[a].pieces, input_a.pieces, strict=True)
            for piece_b, of_b in zip(scan.bands[b].pieces, input_b.pieces, strict=True)
            if (of_a.stream, of_a.channel) == (of_b.stream, of_b.channel)
        ]

    def may_join(band: int, group: list[int]) -> bool:
        if inputs[group[0]].keys() != inputs[band].keys():
            return False
        if scan.bands[band].joins_hz and len(group) >= _MOST_JOINED:
            return False
        in_common = [overlap for member in group for overlap in overlaps(member, band)]
        return bool(in_common) and not any(in_common)

    groups: list[list[int]] = []
    for band in bands:
        for group in groups:
            if may_join(band, group):
                group.append(band)
                break
        else:
            groups.append([band])
    return groups


def _build_group(
    scan: JobScan,
    streams: Readers,
    inputs: list[BandInputs],
    bands: list[int],
    datastreams: list[Datastream],
    offset_rows: tuple[OffsetRow, ...],
    fft_s: float,
) -> BandGroup:
    count = len(inputs[bands[0]])
    bins = sum(scan.bands[band].bins for band in bands)
    padded_count = count + count % 2  # products are made in tiles of two inputs by two
    # An odd number of cache lines spreads the bins over the cache.
    bin_stride = cross.BATCHES * padded_count * POINT + LINE
    _check_working_memory(count, bins, bin_stride)

    rows = _output_rows(scan, streams, inputs, bands, fft_s)
    integers = Table(np.int32)
    floats = Table(np.float32)
    transforms = np.zeros(len(rows), dtype=TRANSFORM)
    twiddle_floats = 0
    for transform, ((slot, recorded), bin_rows) in zip(transforms, rows.items(), strict=True):
        index = next(i for i, datastream in enumerate(datastreams) if datastream.carries(recorded))
        stream, _ = streams[recorded.station][recorded.stream]
        fields = describe(stream, recorded.channel, datastreams[index], integers, floats)
        fields |= {"input": slot, "stream": index, "fft_s": fft_s, "twiddles": twiddle_floats}
        fields["autocorrelation"] = slot * count - slot * (slot - 1) // 2  # its place among the pairs
        if offset_row := _offset_row(scan, streams, datastreams, recorded):
            fields["stream"] = len(datastreams) + offset_rows.index(offset_row)
        # Oscillators at different frequencies are in phase on the second, which a scan may not start on.
        lo_offset_hz = fields["lo_hz"] - scan.bands[bands[0]].lower_hz
        fields["turns"] = lo_offset_hz * (scan.start.seconds % 1) % 1
        # The last pass gives the bins in this order, and looks one butterfly ahead.
        in_turn = bin_rows.reshape(-1, int(fields["last_size"]), int(fields["residues"])).T
        fields["rows"] = integers.add(np.resize(in_turn, len(bin_rows) + 8) * bin_stride)
        for name, value in fields.items():
            transform[name] = value
        twiddle_floats += int(transform["residues"] * transform["residue_floats"])
    places = cross.product_places(count)
    tables = Tables(transforms, integers.array(), floats.array(), places, padded_count, bin_stride)
    return BandGroup(tuple(bands), bins, tables, tuple(_band_tones(scan, inputs, bands)), fixed_scales(tables))


def _check_working_memory(inputs: int, bins: int, bin_stride: int) -> None:
    needed_bytes = 4 * bins * (bin_stride + LANES * cross.tile_count(inputs))
    if needed_bytes > MAX_WORKING_BYTES:
        raise InputError(
            f"{inputs} inputs of {bins:,} channels need {needed_bytes / 2**30:.0f} GiB for each thread; "
            f"the limit is {MAX_WORKING_BYTES >> 30} GiB, so choose a smaller nChan"
        )


def _output_rows(
    scan: JobScan, streams: Readers, inputs: list[BandInputs], bands: list[int], fft_s: float
) -> dict[tuple[int, BandInput], IntArray]:
    """For each input's place and each recorded channel behind it: the row of the output for each bin of its FFT.

    Bins that no band wants go to one spare row at the end.
    """
    spare_row = sum(scan.bands[band].bins for band in bands)
    rows: dict[tuple[int, BandInput], IntArray] = {}
    first_row = 0
    for band in bands:
        for place, piece in enumerate(scan.bands[band].pieces):
            for slot, band_input in enumerate(own.pieces[place] for own in inputs[band].values()):
                stream, _ = streams[band_input.station][band_input.stream]
                recorded_bins = round(stream.channels[band_input.channel].width_hz * fft_s)
                whole_channel = replace(band_input, offset=0, further=())
                bin_rows = rows.setdefault((slot, whole_channel), np.full(recorded_bins, spare_row))
                bin_rows[band_input.offset : band_input.offset + piece.bins] = first_row + np.arange(piece.bins)
            first_row += piece.bins
    return rows


def _band_tones(scan: JobScan, inputs: list[BandInputs], bands: list[int]) -> Iterator[BandTone]:
    light_time = scan.light_time or Piecewise.single(0)
    for tone, band in tone_bands(scan, inputs).items():
        if band in bands:
            first_row = sum(scan.bands[earlier].bins for earlier in bands[: bands.index(band)])
            yield BandTone(tone, band, scan.bands[band], first_row, scan.tones_hz[tone], light_time)
