"""One chunk of work: a fraction of a second of every stream, from the files to raw sums."""

from dataclasses import dataclass

import numpy as np

from correlator.engine import corner_turn, cross
from correlator.engine.kernel import correlate_parts
from correlator.engine.lanes import LANES, POINT
from correlator.engine.layout import Group, Pass, Source
from correlator.engine.phase_cal import fold_parts
from correlator.engine.placing import count_states, place_ffts, valid_fractions
from correlator.engine.tables import Samples, Work
from correlator.engine.tones import ToneTaps, plan_taps
from correlator.recordings.reader import Packed
from vlbicore.arrays import ComplexArray, FloatArray, IntArray
from vlbicore.scratch import Scratch


@dataclass(frozen=True)
class Part:
    """Consecutive FFTs of one integration. They are counted from the scan's start."""

    integration: int
    first: int
    count: int


@dataclass(frozen=True)
class Chunk:
    plan: Pass
    offset_s: float  # of the scan's start, after the readers' origin
    like_difx: bool
    parts: tuple[Part, ...]


@dataclass(frozen=True)
class Sums:
    """What a chunk adds to its integrations."""

    products: list[ComplexArray]  # for each group: [part, bin, pair of inputs]
    weights: FloatArray | None  # [thread, FFT], the valid fractions; None where all are 1
    states: list[IntArray]  # for each source: [thread, channel, 2-bit code]
    folds: list[FloatArray | None]  # for each source: what `fold_parts` gives
    streams: list[ComplexArray]  # for each group: [tone, sample, input], from the sample of the chunk's first FFT


def correlate_chunk(chunk: Chunk, scratch: Scratch) -> Sums:
    sources = chunk.plan.sources
    batches = np.cumsum([0, *(-(-part.count // LANES) for part in chunk.parts)])
    # Spare lanes at the end of a part repeat its last FFT, with no weight.
    steps = [np.arange(LANES * size) for size in np.diff(batches)]
    ffts = np.concatenate([p.first + np.minimum(s, p.count - 1) for p, s in zip(chunk.parts, steps, strict=True)])
    used = np.concatenate([s < p.count for p, s in zip(chunk.parts, steps, strict=True)]).astype(np.float32)

    samples = _empty_samples(chunk, len(ffts), scratch)
    states, folds, complete, valid = [], [], True, []
    for index, source in enumerate(sources):
        packed = _load(source, index, chunk, ffts, used, samples, scratch)
        states.append(_count_states(source, packed))
        spans = samples.firsts[index][np.c_[batches[:-1] * LANES, batches[1:] * LANES - 1]] + [0, source.length]
        folds.append(fold_parts(source.fold, source.reader, packed, spans, scratch) if source.fold else None)
        valid += list(packed.valid)
        complete &= bool(packed.valid.all())
    if not complete:
        table = np.zeros((len(valid), max(map(len, valid))), dtype=bool)
        for row, own in zip(table, valid, strict=True):
            row[: len(own)] = own
        samples = samples._replace(valid=table)
    products, streams = [], []
    for group in chunk.plan.groups:
        taps = plan_taps(group.tones, ffts, chunk.plan.fft_s, group.tables.inputs)
        products.append(_correlate_group(group, samples, taps, batches, scratch))
        streams.append(taps.streams.view(np.complex64)[..., 0])
    return Sums(products, None if complete else samples.weights[:, used > 0], states, folds, streams)


def _empty_samples(chunk: Chunk, lanes: int, scratch: Scratch) -> Samples:
    last, shape = chunk.plan.sources[-1], (len(chunk.plan.sources), lanes)
    return Samples(
        turned=scratch.array(
            "turned", (last.first_row + last.reader.threads * last.thread_words) * lanes, np.uint32
        ),
        firsts=scratch.array("firsts", shape, np.int64),
        delays=scratch.array("delays", shape, np.float64),
        rates=scratch.array("rates", shape, np.float64),
        fractions=scratch.array("fractions", shape, np.float32),
        weights=scratch.array("weights", (last.first_thread + last.reader.threads, lanes), np.float32),
        torn=np.zeros((last.first_thread + last.reader.threads, lanes // LANES), dtype=bool),
        valid=np.zeros((0, 0), dtype=bool),
    )


def _load(
    source: Source,
    index: int,
    chunk: Chunk,
    ffts: IntArray,
    used: FloatArray,
    samples: Samples,
    scratch: Scratch,
) -> Packed:
    """Place one source's FFTs, read them, and corner-turn them into `samples`."""
    reader, delay, firsts = source.reader, source.delay, samples.firsts[index]
    place_ffts(
        ffts, source.length, float(reader.rate_hz), chunk.offset_s, chunk.like_difx,
        delay.starts_s, delay.coefficients,
        firsts, samples.delays[index], samples.rates[index], samples.fractions[index],
    )  # fmt: skip
    packed = reader.read(int(firsts.min()), int(firsts.max()) + source.length, scratch)
    firsts -= packed.first_sample
    coding, count = reader.coding, source.thread_words
    first_bits, each = firsts * coding.step_bits, count // coding.channels
    block = scratch.array("block", corner_turn.block_size(coding, source.length), np.uint32)
    for thread, (payload, valid) in enumerate(zip(packed.payloads.view(np.uint32), packed.valid, strict=True)):
        weights = samples.weights[source.first_thread + thread]
        if valid.all():
            weights[:] = used
        else:
            valid_fractions(firsts, used, source.length, reader.frame_samples, valid, weights)
            samples.torn[source.first_thread + thread] = (weights % 1).reshape(-1, LANES).any(axis=1)
        rows = samples.turned[(source.first_row + thread * count) * len(ffts) :]
        corner_turn.corner_turn(payload, first_bits, each, coding.channels, coding.sample_bits, block, rows)
    return packed


def _count_states(source: Source, packed: Packed) -> IntArray:
    coding = source.reader.coding
    counts = np.zeros((len(packed.valid), coding.channels, 4), dtype=np.int64)
    if coding.bits == 2:
        for payload, valid, own in zip(packed.payloads, packed.valid, counts, strict=True):
            count_states(payload, valid, source.reader.payload_bytes, 1 + coding.is_complex, own)
    return counts


def _correlate_group(
    group: Group, samples: Samples, taps: ToneTaps, batches: IntArray, scratch: Scratch
) -> ComplexArray:
    tables, lengths = group.tables, group.tables.transforms["points"]
    products = np.empty((len(batches) - 1, group.bins, len(tables.places), 2), dtype=np.float32)
    work = Work(
        x=scratch.array("x", 2 * int(lengths.max()) * POINT, np.float32),
        spectra=scratch.array("spectra", (group.bins + 1) * tables.bin_stride, np.float32),
        sums=scratch.array("sums", group.bins * cross.tile_count(tables.inputs) * LANES, np.float32),
        twiddles=scratch.array(
            "twiddles", int(tables.transforms["residues"] @ tables.transforms["residue_floats"]), np.float32
        ),
        ramps=scratch.array("ramps", 4 * POINT, np.float32),
        shifts=np.empty(len(lengths)),
    )
    correlate_parts(tables, samples, work, taps, batches, products)
    return products.view(np.complex64)[..., 0]
