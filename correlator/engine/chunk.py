"""One chunk of work: a fraction of a second of every stream, from the files to raw sums."""

import math
from bisect import bisect_left, bisect_right
from collections import ChainMap
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from correlator.engine.arithmetic import MOST_ADDED, Scales
from correlator.engine.layout import BandGroup, Pass, Stack
from correlator.engine.loading import Loader, sampler_states
from correlator.engine.offsets import fill_offset_row
from correlator.engine.phase_cal import fold_subintegrations
from correlator.engine.tones import plan_taps
from correlator.kernels.kernel import correlate_groups
from correlator.kernels.lanes import LANES
from correlator.kernels.tables import Samples, Work
from vlbicore.arrays import ComplexArray, FloatArray, IntArray
from vlbicore.parallel import ordered_map
from vlbicore.scratch import Scratch


@dataclass(frozen=True)
class Subintegration:
    """Consecutive FFTs of one integration. They are counted from the scan's start."""

    integration: int
    first: int
    count: int


@dataclass(frozen=True)
class Chunk:
    """What one thread correlates at a time."""

    plan: Pass
    offset_s: float  # of the scan's start, after the readers' origin
    like_difx: bool
    subintegrations: tuple[Subintegration, ...]


@dataclass(frozen=True)
class Sums:
    """What a chunk adds to its integrations."""

    products: list[ComplexArray]  # for each group: [subintegration, bin, pair of inputs]
    weights: FloatArray | None  # [thread, FFT], the valid fractions; None where all are 1
    states: list[IntArray]  # for each datastream: [thread, channel, 2-bit code]
    folds: list[FloatArray | None]  # for each datastream: what `fold_subintegrations` gives
    streams: list[ComplexArray]  # for each group: [tone, sample, input], from the sample of the chunk's first FFT
    fixed_point: list[bool]  # for each group: whether that kernel ran


def correlate_chunk(chunk: Chunk, scratch: Scratch, longest: int | None = None, threads: int = 1) -> Sums:
    """Read every datastream, fold its phase cal, and then run the FX kernel on each group of bands.

    With `longest`, the products are those of each subintegration's `short_runs`. The groups can be shared out
    among `threads`, which changes no bit.
    """
    span = 2 if chunk.plan.fixed_point else 1
    lanes = _fill_lanes(chunk.subintegrations, span)
    loader = Loader(chunk.plan, lanes.ffts, lanes.used, scratch)
    states, folds = _load(chunk, lanes, loader, scratch)

    batches = lanes.batches
    if longest:
        runs = (run for subintegration in chunk.subintegrations for run in short_runs(subintegration, longest))
        batches = np.cumsum([0, *(_batch_count(run, span) for run in runs)])

    def correlate(stack: Stack) -> dict[BandGroup, _Result]:
        return _correlate_stack(stack, chunk.plan, loader.samples, lanes.ffts, batches, scratch)

    stacks = chunk.plan.stacks if threads == 1 else [Stack.of([group]) for group in chunk.plan.groups]
    results = ChainMap(*ordered_map(correlate, stacks, min(threads, len(stacks)), pinned=True))
    products, streams, fixed_point = map(list, zip(*(results[group] for group in chunk.plan.groups), strict=True))
    weights = None if loader.complete else loader.samples.weights[:, lanes.used > 0]
    return Sums(products, weights, states, folds, streams, fixed_point)


def short_runs(whole: Subintegration, longest: int) -> list[Subintegration]:
    """Its FFTs in runs of `longest`, which is a whole number of batches, and what is left."""
    end = whole.first + whole.count
    starts = range(whole.first, end, longest)
    return [Subintegration(whole.integration, start, min(longest, end - start)) for start in starts]


@dataclass(frozen=True)
class _Lanes:
    """A chunk's FFTs, laid out in the lanes of the kernel's vectors. A batch is one vector of FFTs."""

    ffts: IntArray  # [lane], counted from the scan's start
    used: FloatArray  # [lane], 1 for an FFT and 0 for padding
    batches: IntArray  # the first batch of each subintegration, and then the end of the last

    @property
    def ends(self) -> IntArray:
        """[subintegration, 2]: the first lane and the last."""
        return np.stack([self.batches[:-1] * LANES, self.batches[1:] * LANES - 1], axis=1)


def _batch_count(subintegration: Subintegration, span: int) -> int:
    """In whole vectors, of `span` batches each."""
    return math.ceil(subintegration.count / (span * LANES)) * span


def _fill_lanes(subintegrations: tuple[Subintegration, ...], span: int) -> _Lanes:
    """Each subintegration fills whole vectors. Its spare lanes repeat its last FFT, with no weight."""
    ffts = []
    used = []
    batches = [0]
    for subintegration in subintegrations:
        batch_count = _batch_count(subintegration, span)
        lanes = np.arange(LANES * batch_count)
        ffts.append(subintegration.first + np.minimum(lanes, subintegration.count - 1))
        used.append(lanes < subintegration.count)
        batches.append(batches[-1] + batch_count)
    return _Lanes(np.concatenate(ffts), np.concatenate(used).astype(np.float32), np.array(batches))


def _load(
    chunk: Chunk, lanes: _Lanes, loader: Loader, scratch: Scratch
) -> tuple[list[IntArray], list[FloatArray | None]]:
    """Fill `loader.samples`. Returns the `states` and the `folds` of `Sums`."""
    states = []
    folds: list[FloatArray | None] = []
    for index, datastream in enumerate(chunk.plan.datastreams):
        packed = loader.load(index, datastream, chunk.offset_s, chunk.like_difx)
        states.append(sampler_states(datastream, packed))
        if datastream.fold:
            spans = loader.samples.firsts[index][lanes.ends] + (0, datastream.length)
            folds.append(fold_subintegrations(datastream.fold, datastream.reader, packed, spans, scratch))
        else:
            folds.append(None)
    for row, offsets in enumerate(chunk.plan.offset_rows, start=len(chunk.plan.datastreams)):
        fill_offset_row(offsets, loader.samples, row, (lanes.ffts + 0.5) * chunk.plan.fft_s, chunk.like_difx)
    return states, folds


class _Result(NamedTuple):
    """One group's share of `Sums`."""

    products: ComplexArray
    streams: ComplexArray
    is_fixed: bool


def _correlate_stack(
    stack: Stack, plan: Pass, samples: Samples, ffts: IntArray, batches: IntArray, scratch: Scratch
) -> dict[BandGroup, _Result]:
    """Floats take over for the groups in which fixed point turns out not to be good enough."""
    first = stack.groups[0]
    tones = [group.tones for group in stack.groups]
    taps = plan_taps(tones, ffts, plan.fft_s, first.tables.inputs, scratch, plan.window)
    products = np.empty((len(tones), len(batches) - 1, first.bins, len(first.tables.places), 2), np.float32)
    is_good = np.empty(len(tones), bool)
    work = _working_memory(first, plan.fixed_point, scratch)
    correlate_groups(first.tables, stack.transforms, samples, work, taps, batches, products, is_good)

    spectra = products.view(np.complex64)[..., 0]
    streams = taps.streams.view(np.complex64)[..., 0]
    owners = taps.groups.tolist()
    results = {}
    for place, group in enumerate(stack.groups):
        own_streams = streams[bisect_left(owners, place) : bisect_right(owners, place)]
        results[group] = _Result(spectra[place], own_streams, plan.fixed_point)
    if failed := list(compress(stack.groups, ~is_good)):
        results |= _correlate_stack(
            Stack.of(failed), replace(plan, fixed_point=False), samples, ffts, batches, scratch
        )
    return results


def _working_memory(group: BandGroup, fixed_point: bool, scratch: Scratch) -> Work:
    number = np.int32 if fixed_point else np.float32
    arrays = {
        name: scratch.array(name, size, np.float32 if name in ("sums", "spare") else number)
        for name, size in group.work_floats.items()
    }
    scales = group.fixed_scales if fixed_point else Scales(*map(np.ones_like, group.fixed_scales))
    return Work(
        **arrays,
        exact=scratch.array("exact", len(arrays["twiddles"]), np.float32) if fixed_point else arrays["twiddles"],
        scales=scales.pairs,
        input_scales=scales.inputs,
        excess=np.zeros(2 * LANES, np.int32),
        shifts=np.empty(len(group.tables.transforms)),
        most_added=MOST_ADDED / 2,  # by each of a baseline's two inputs
    )
