"""How a scan is cut up: into blocks that are normalised and stored, and chunks that are computed.

The cuts depend on the job alone, never on the number of threads, so results are reproducible to the bit.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement, pairwise

import numpy as np

from correlator.engine.chunk import Chunk, Subintegration
from correlator.engine.datastream import Datastream
from correlator.engine.inputs import BandInput, BandInputs, find_inputs, holds
from correlator.engine.layout import Pass, build_passes
from correlator.engine.tones import stream_shape
from correlator.job.model import SAME_FREQUENCY_HZ, Band, JobScan
from correlator.recordings.archive import Readers
from correlator.visibilities.layout import BandLayout, ScanLayout, StreamLayout
from vlbicore.arrays import FloatArray, IntArray

_BLOCK_S = 1.0  # sampler levels are measured over a block, so that they add no noise to short integrations
_BLOCK_VALUES = 1 << 22
_CHUNK_BYTES = 1 << 26  # the most for all datastreams together
_STREAM_BYTES = 1 << 23  # and for each
_CHUNK_FFTS = (256, 1 << 15)  # the fewest and the most
FFT_STEP = 64  # a whole number of the kernel's batches, on any processor
_POLARISATIONS = "RLXYHV"  # in the order of the output


@dataclass(frozen=True, eq=False)
class BandPlan:
    """`pair[baseline, product]` is a place in the kernel's output, or -1 where there are no data."""

    inputs: BandInputs
    polarisations: tuple[str, ...]
    products: tuple[str, ...]
    pair: IntArray
    conjugate: IntArray
    comb_hz: FloatArray  # [station, polarisation, tone], the phase-cal tones; NaN where a station has fewer

    @cached_property
    def input_pairs(self) -> tuple[IntArray, ...]:
        """The first and the second input of each place in the kernel's output."""
        return np.triu_indices(len(self.inputs))

    @cached_property
    def station_places(self) -> list[int]:
        """Each input's place in a flattened [station, polarisation]."""
        count = len(self.polarisations)
        return [station * count + self.polarisations.index(polarisation) for station, polarisation in self.inputs]


class ScanPlan:
    """What is computed for one scan, and in what pieces."""

    def __init__(self, scan: JobScan, streams: Readers) -> None:
        self.scan = scan
        self.streams = streams
        self._combs: dict[tuple[int, BandInput], list[list[float]]] = {}
        inputs = [find_inputs(band, streams) for band in scan.bands]
        self.passes = build_passes(scan, streams, inputs)
        self.pass_of = {band: pass_ for pass_ in self.passes for group in pass_.groups for band in group.bands}
        stations = range(len(scan.receivers))
        autocorrelations = [(station, station) for station in stations]
        self.baselines = [*combinations(stations, 2), *autocorrelations]
        self.bands = [self._band_plan(band, band_inputs) for band, band_inputs in enumerate(inputs)]
        # A last integration that is cut short is kept if it holds the middle of an FFT.
        half_fft_s = min(0.5 / band.resolution_hz for band in scan.bands)
        self.integrations = max(math.ceil((scan.duration_s - half_fft_s) / scan.t_int_s - 1e-9), 1)

    def _band_plan(self, band: int, inputs: BandInputs) -> BandPlan:
        wanted = self._wanted_products(band)
        products = sorted(set().union(*wanted.values()), key=_parallel_hands_first) or ["RR"]
        polarisations = tuple(sorted(set("".join(products)), key=_POLARISATIONS.index))

        # The kernel gives the upper triangle of the matrix of inputs. The rest is its conjugate.
        slots = {key: slot for slot, key in enumerate(inputs)}
        triangle = combinations_with_replacement(range(len(inputs)), 2)
        places = {slot_pair: place for place, slot_pair in enumerate(triangle)}
        pair = np.full((len(self.baselines), len(products)), -1)
        conjugate = np.zeros(pair.shape, bool)
        for row, (station1, station2) in enumerate(self.baselines):
            for column, product in enumerate(products):
                i = slots.get((station1, product[0]))
                j = slots.get((station2, product[1]))
                if i is not None and j is not None and product in wanted[station1, station2]:
                    pair[row, column] = places[min(i, j), max(i, j)]
                    conjugate[row, column] = i > j
        comb_hz = self._phase_cal_frequencies(band, inputs, polarisations)
        return BandPlan(inputs, polarisations, tuple(products), pair, conjugate, comb_hz)

    def _wanted_products(self, band: int) -> dict[tuple[int, int], set[str]]:
        """For each baseline. Without cross-hands, stations with no hand in common still get all of theirs."""
        recorded = []
        for receiver in self.scan.receivers:
            channels = [channel for stream in receiver.streams for channel in stream.channels]
            pieces = self.scan.bands[band].pieces
            hands = [{channel.polarisation for channel in channels if holds(channel, piece)} for piece in pieces]
            recorded.append(set.intersection(*hands))
        wanted = {}
        for station1, station2 in self.baselines:
            every = {first + second for first in recorded[station1] for second in recorded[station2]}
            parallel = {product for product in every if product[0] == product[1]}
            wanted[station1, station2] = parallel if parallel and not self.scan.cross_hands else every
        return wanted

    def _phase_cal_frequencies(self, band: int, inputs: BandInputs, polarisations: tuple[str, ...]) -> FloatArray:
        tones = {}
        for (station, polarisation), band_input in inputs.items():
            place = (station, polarisations.index(polarisation))
            tones[place] = [tone_hz for own in self.comb_pieces(band, band_input) for tone_hz in own]
        most = max(map(len, tones.values()), default=0)
        table = np.full((len(self.streams), len(polarisations), most), np.nan)
        for place, tones_hz in tones.items():
            table[place][: len(tones_hz)] = tones_hz
        return table

    def comb_pieces(self, band: int, band_input: BandInput) -> list[list[float]]:
        """The phase-cal tones that are extracted from each piece of one input."""
        if (band, band_input) not in self._combs:
            self._combs[band, band_input] = self._find_comb_pieces(band, band_input)
        return self._combs[band, band_input]

    def _find_comb_pieces(self, band: int, band_input: BandInput) -> list[list[float]]:
        output = self.scan.bands[band]
        tones: list[list[float]] = []
        for piece, recorded in zip(output.pieces, band_input.pieces, strict=True):
            stream, _ = self.streams[recorded.station][recorded.stream]
            channel = stream.channels[recorded.channel]
            own = []
            if stream.comb and self.datastream_of(band, recorded).fold:
                own = stream.comb.tones_in(output.lower_hz, output.width_hz)
            if output.joins_hz:  # a tone on a join goes with the first channel that has it inside
                own = [tone_hz for tone_hz in own if piece.margin_hz(tone_hz) > -SAME_FREQUENCY_HZ]
                inside = Band(channel.lower_hz, channel.width_hz, 1).margin_hz
                own = [tone_hz for tone_hz in own if inside(tone_hz) > SAME_FREQUENCY_HZ]
                own = [tone_hz for tone_hz in own if not (tones and tone_hz in tones[-1])]
            tones.append(own)
        return tones

    def datastream_of(self, band: int, band_input: BandInput) -> Datastream:
        return next(datastream for datastream in self.pass_of[band].datastreams if datastream.carries(band_input))

    def layout(self) -> ScanLayout:
        """The shape of the scan's output."""
        bands = [BandLayout(band.products, band.polarisations, band.comb_hz) for band in self.bands]
        streams = []
        for pass_ in self.passes:
            split, joined = stream_shape(pass_.fft_s, pass_.window)
            samples = math.ceil(self._whole_ffts(pass_) / joined) * split
            interval_s = pass_.fft_s * joined / split
            for group in pass_.groups:
                streams += [StreamLayout(tone.tone, tone.band_index, samples, interval_s) for tone in group.tones]
        return ScanLayout(self.integrations, self.baselines, bands, streams)

    def output_bytes(self) -> int:
        """Each value takes 8 bytes, and so do a spectrum's weight and centroid together."""
        per_integration = sum(
            plan.pair.size * (band.n_chan + 1) for band, plan in zip(self.scan.bands, self.bands, strict=True)
        )
        per_station = sum(
            stream.samples * len(self.bands[stream.band].polarisations) for stream in self.layout().streams
        )
        return 8 * (self.integrations * per_integration + len(self.streams) * per_station)

    def _whole_ffts(self, pass_: Pass) -> int:
        return math.floor(self.scan.duration_s / pass_.fft_s + 1e-6)

    @cached_property
    def values_per_integration(self) -> int:
        """In the integrator's memory: the spectra, and the folds for phase cal."""
        values = sum(band.bins * plan.pair.size for band, plan in zip(self.scan.bands, self.bands, strict=True))
        for pass_ in self.passes:
            for datastream in pass_.datastreams:
                if datastream.fold:
                    values += datastream.fold.size * datastream.reader.threads
        return values

    @cached_property
    def chunks_per_integration(self) -> float:
        """The most of any pass."""
        return max((self.scan.t_int_s / (own.fft_s * _ffts_in_a_chunk(own)) for own in self.passes), default=0)

    def blocks(self) -> list[range]:
        """Runs of integrations. A short run at the end joins the one before it."""
        by_time = math.ceil(_BLOCK_S / self.scan.t_int_s - 1e-9)
        by_memory = _BLOCK_VALUES // self.values_per_integration
        size = max(min(by_time, by_memory), 1)
        starts = range(0, max(self.integrations - size // 2, 1), size)
        return [range(start, end) for start, end in pairwise([*starts, self.integrations])]

    def first_fft(self, pass_: Pass, integration: int | IntArray) -> IntArray:
        """An FFT belongs to the integration that holds its middle."""
        start_in_ffts = np.multiply(integration, self.scan.t_int_s / pass_.fft_s)
        return np.ceil(start_in_ffts - 0.5 - 1e-6).astype(np.int64)

    def chunks(self, block: range) -> Iterator[Chunk]:
        """A long integration is cut into several chunks, and short ones are gathered into one."""
        offset_s = self.scan.start.seconds % 1
        for pass_ in self.passes:
            size = _ffts_in_a_chunk(pass_)
            gathered: list[Subintegration] = []
            filled = 0
            for subintegration in self._subintegrations(pass_, block, size):
                cost = max(subintegration.count, FFT_STEP)
                if gathered and filled + cost > size:
                    yield Chunk(pass_, offset_s, self.scan.like_difx, tuple(gathered))
                    gathered = []
                    filled = 0
                gathered.append(subintegration)
                filled += cost
            if gathered:
                yield Chunk(pass_, offset_s, self.scan.like_difx, tuple(gathered))

    def _subintegrations(self, pass_: Pass, block: range, size: int) -> Iterator[Subintegration]:
        """Each integration in nearly equal pieces, of about `size` FFTs or fewer."""
        edges = self.first_fft(pass_, np.arange(block.start, block.stop + 1))
        edges = np.minimum(edges, self._whole_ffts(pass_))
        for integration, (first, end) in zip(block, pairwise(edges.tolist()), strict=True):
            pieces = max(round((end - first) / size), 1)
            step = max(math.ceil((end - first) / (FFT_STEP * pieces)) * FFT_STEP, 1)
            for start in range(first, end, step):
                yield Subintegration(integration, start, min(step, end - start))


def _parallel_hands_first(product: str) -> tuple[bool, int, int]:
    return product[0] != product[1], _POLARISATIONS.index(product[0]), _POLARISATIONS.index(product[1])


def _ffts_in_a_chunk(pass_: Pass) -> int:
    fft_bytes = 4 * sum(datastream.reader.threads * datastream.thread_words for datastream in pass_.datastreams)
    room_bytes = min(_CHUNK_BYTES, _STREAM_BYTES * len(pass_.datastreams))
    ffts = int(np.clip(room_bytes // fft_bytes, *_CHUNK_FFTS))
    return ffts - ffts % FFT_STEP
