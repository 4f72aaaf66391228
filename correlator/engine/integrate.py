"""From the raw sums of chunks to a block of correlation coefficients.

For inputs i and j of a band, with spectra X and valid fractions w in each FFT of an integration:

    visibility = Σ Xᵢ conj(Xⱼ) / (Σ wᵢ wⱼ × √(Pᵢ Pⱼ) × √(ηᵢ ηⱼ))

P is an input's mean power in a bin, over the block, and η is its sampler's efficiency. An
autocorrelation is not divided by η. docs/correlator.md gives the steps before this one.
"""

import math
from dataclasses import dataclass

import numpy as np

from correlator.engine.chunk import Chunk, Subintegration, Sums
from correlator.engine.datastream import Datastream
from correlator.engine.inputs import BandInput
from correlator.engine.layout import BandGroup
from correlator.engine.phase_cal import comb_tones, fold_spectra
from correlator.engine.plan import BandPlan, ScanPlan
from correlator.engine.tones import BandTone, stream_shape
from correlator.recordings.quantisation import efficiency, oversampled
from correlator.recordings.reader import Reader
from correlator.visibilities.layout import IN_FIXED_POINT, IN_FLOATS
from vlbicore.arrays import ComplexArray, FloatArray, IntArray

Datasets = dict[str, FloatArray]

_FEW_CHUNKS = 32  # whose sum in single precision is good to 1e-7


@dataclass(frozen=True)
class Block:
    """Datasets by their path under the scan. The first axis of each is time.

    A tone stream comes with the place of its first sample. That sample, and the last, may have a
    share in the neighbouring block.
    """

    rows: Datasets
    streams: dict[str, tuple[int, ComplexArray]]


class _BandSums:
    """What one band accumulates. The last axis is the pair of inputs, and integrations come before it.

    Each piece of a joined band has its own counts, until `Integrator._join` puts the whole's in the first.
    """

    def __init__(self, integrations: int, bins: int, inputs: int, pieces: int, number: type) -> None:
        pairs = inputs * (inputs + 1) // 2
        self.products: ComplexArray = np.zeros((integrations, bins, pairs), number)
        self.ffts = np.zeros((pieces, integrations, pairs))  # Σ wᵢ wⱼ
        self.moments = np.zeros((pieces, integrations, pairs))  # Σ wᵢ wⱼ t, with t from the integration's middle
        self.kernels = np.zeros(integrations, np.uint8)  # a bit for each arithmetic that was used


class Integrator:
    """Adds up one block. Chunks must be added in their order, for the rounding to be the same each time."""

    def __init__(self, plan: ScanPlan, block: range) -> None:
        self.plan = plan
        self.block = block
        number = np.complex64 if plan.chunks_per_integration <= _FEW_CHUNKS else complex
        self._bands = [
            _BandSums(len(block), band.bins, len(band_plan.inputs), len(band.pieces), number)
            for band, band_plan in zip(plan.scan.bands, plan.bands, strict=True)
        ]
        self._states: dict[tuple[int, int], FloatArray] = {}  # by station and stream
        self._folds: dict[Datastream, FloatArray] = {}
        self._streams: dict[BandTone, tuple[int, ComplexArray]] = {}
        self._measured: list[tuple[FloatArray, FloatArray, Datasets]] = []  # each band's P, η and lesser datasets

    def add(self, chunk: Chunk, sums: Sums) -> None:
        """Add one chunk's sums to the integrations that it has a share in."""
        rows = [subintegration.integration - self.block.start for subintegration in chunk.subintegrations]
        for group, products, is_fixed in zip(chunk.plan.groups, sums.products, sums.fixed_point, strict=True):
            self._add_products(group, rows, products)
            for band in group.bands:
                self._add_weights(band, chunk, sums.weights)
                self._bands[band].kernels[rows] |= IN_FIXED_POINT if is_fixed else IN_FLOATS
        for datastream, states, folds in zip(chunk.plan.datastreams, sums.states, sums.folds, strict=True):
            key = (datastream.station, datastream.stream)
            self._states[key] = self._states.get(key, 0) + states
            if folds is not None:
                self._add_folds(datastream, rows, folds)
        for group, streams in zip(chunk.plan.groups, sums.streams, strict=True):
            for tone, stream in zip(group.tones, streams, strict=True):
                self._add_stream(tone, chunk, stream)

    def _add_products(self, group: BandGroup, rows: list[int], products: ComplexArray) -> None:
        first_bin = 0
        for band in group.bands:
            end_bin = first_bin + self.plan.scan.bands[band].bins
            for row, spectra in zip(rows, products, strict=True):
                self._bands[band].products[row] += spectra[first_bin:end_bin]
            first_bin = end_bin

    def _add_folds(self, datastream: Datastream, rows: list[int], folds: FloatArray) -> None:
        if datastream not in self._folds:
            self._folds[datastream] = np.zeros((len(self.block), *folds.shape[1:]))
        for row, fold in zip(rows, folds, strict=True):
            self._folds[datastream][row] += fold

    def _add_stream(self, tone: BandTone, chunk: Chunk, stream: ComplexArray) -> None:
        split, joined = stream_shape(chunk.plan.fft_s, chunk.plan.window)
        if tone not in self._streams:
            first_fft, end_fft = self.plan.first_fft(chunk.plan, np.array([self.block.start, self.block.stop]))
            first_sample = first_fft // joined * split
            end_sample = math.ceil(end_fft / joined) * split
            empty = np.zeros((end_sample - first_sample, stream.shape[1]), np.complex64)
            self._streams[tone] = (first_sample, empty)
        first_sample, total = self._streams[tone]
        start = chunk.subintegrations[0].first // joined * split - first_sample
        total[start : start + len(stream)] += stream

    def _add_weights(self, band: int, chunk: Chunk, weights: FloatArray | None) -> None:
        """Count the valid FFTs of each pair of inputs, and their first moment in time for the centroid."""
        sums = self._bands[band]
        fft_s = chunk.plan.fft_s
        done = 0
        for subintegration in chunk.subintegrations:
            row = subintegration.integration - self.block.start
            count = subintegration.count
            start_s = self._since_middle_s(subintegration, fft_s)
            if weights is None:
                sums.ffts[:, row] += count
                sums.moments[:, row] += count * (start_s + count * fft_s / 2)
            else:
                band_plan = self.plan.bands[band]
                times_s = start_s + (np.arange(count) + 0.5) * fft_s
                for piece in range(len(sums.ffts)):
                    threads = np.array(
                        [self._thread(band, own.pieces[piece]) for own in band_plan.inputs.values()]
                    )
                    valid = weights[threads, done : done + count].astype(float)
                    sums.ffts[piece, row] += _sum_over_pairs(valid, valid, threads, band_plan)
                    sums.moments[piece, row] += _sum_over_pairs(valid * times_s, valid, threads, band_plan)
            done += count

    def _since_middle_s(self, subintegration: Subintegration, fft_s: float) -> float:
        """When a subintegration starts, after the middle of its integration."""
        return subintegration.first * fft_s - (subintegration.integration + 0.5) * self.plan.scan.t_int_s

    def _thread(self, band: int, band_input: BandInput) -> int:
        datastream = self.plan.datastream_of(band, band_input)
        thread, _ = datastream.reader.places[band_input.channel] or (0, 0)
        return datastream.first_thread + thread

    def finish(self, first: "Integrator | None" = None) -> Block:
        """Normalise the sums, and arrange them as the visibility file has them.

        `first` is a finished phase centre of the same pass, from which all but the spectra are taken.
        """
        if not first:
            self._measure()
        measured = first or self
        rows = {}
        for band, (power, efficiencies, datasets) in enumerate(measured._measured):
            if first and len(self._bands[band].ffts) > 1:
                self._join(band)
            for name, values in ({"vis": self._visibilities(band, power, efficiencies)} | datasets).items():
                rows[f"bands/{band}/{name}"] = values
        streams = {}
        for tone, (first_sample, stream) in self._streams.items():
            by_station = self._by_station(tone.band_index, stream)
            streams[f"tones/{tone.tone}/stream"] = (first_sample, by_station)
        return Block(rows, streams)

    def _measure(self) -> None:
        combs = {
            datastream: fold_spectra(folds, datastream.reader.coding) for datastream, folds in self._folds.items()
        }
        for band, sums in enumerate(self._bands):
            if len(sums.ffts) > 1:
                self._join(band)
            power = self._mean_power(band)
            samplers = self._samplers(band, power)
            datasets = self._band_datasets(band, samplers) | self._phase_cal(band, combs)
            self._measured.append((power, samplers["efficiency"], datasets))

    def _visibilities(self, band: int, power: FloatArray, efficiencies: FloatArray) -> ComplexArray:
        band_plan = self.plan.bands[band]
        vis = _by_baseline(self._coefficients(band, power, efficiencies), band_plan.pair)
        vis[:, band_plan.conjugate] = vis[:, band_plan.conjugate].conj()
        return vis

    def _band_datasets(self, band: int, samplers: Datasets) -> Datasets:
        band_plan = self.plan.bands[band]
        sums = self._bands[band]
        weight = _ratio(sums.ffts[0], self._ffts_due(band)[:, None])
        centroid_s = _ratio(sums.moments[0], sums.ffts[0])
        datasets = {
            "weight": _by_baseline(weight.astype(np.float32), band_plan.pair),
            "centroid": _by_baseline(centroid_s.astype(np.float32), band_plan.pair),
            "kernels": sums.kernels,
        }
        for name, values in samplers.items():
            in_each_integration = np.broadcast_to(values, (len(self.block), *values.shape))
            datasets[name] = self._by_station(band, in_each_integration)
        return datasets

    def _join(self, band: int) -> None:
        """Put every piece on the scale of the first, as if all had as few valid samples as the worst has."""
        sums = self._bands[band]
        i, j = self.plan.bands[band].input_pairs
        fewest = sums.ffts.min(axis=0)
        unit_power = np.ones(len(self.plan.bands[band].inputs))
        samplers = [self._samplers(band, unit_power, piece) for piece in range(len(sums.ffts))]
        first_bin = 0
        for piece, own, ffts in zip(self.plan.scan.bands[band].pieces, samplers, sums.ffts, strict=True):
            gain = own["power"] / samplers[0]["power"]  # a wider channel has a longer FFT
            loss = own["efficiency"] / samplers[0]["efficiency"]
            scale = np.sqrt(gain[i] * gain[j]) / np.where(i == j, 1, np.sqrt(loss[i] * loss[j]))
            sums.products[:, first_bin : first_bin + piece.bins] *= (scale * _ratio(fewest, ffts))[:, None]
            first_bin += piece.bins
        sums.moments[0] = fewest * _ratio(sums.moments, sums.ffts).mean(axis=0)
        sums.ffts[0] = fewest

    def _mean_power(self, band: int) -> FloatArray:
        """[input]: P, the autocorrelation of one FFT, averaged over the band and the block."""
        sums = self._bands[band]
        i, j = self.plan.bands[band].input_pairs
        is_auto = i == j
        power = sums.products[:, :, is_auto].real.sum(axis=0, dtype=float).mean(axis=0)
        ffts = sums.ffts[0][:, is_auto].sum(axis=0)
        return power / np.maximum(ffts, 1e-30)

    def _coefficients(self, band: int, power: FloatArray, efficiencies: FloatArray) -> ComplexArray:
        """[time, pair, channel]: the equation at the top, after any averaging of bins into channels."""
        sums = self._bands[band]
        i, j = self.plan.bands[band].input_pairs
        pair_efficiency = np.where(i == j, 1, np.sqrt(efficiencies[i] * efficiencies[j]))
        scale = _ratio(1, sums.ffts[0] * np.sqrt(power[i] * power[j]) * pair_efficiency)
        spectra = sums.products
        output = self.plan.scan.bands[band]
        if output.averaged > 1:
            spectra = spectra.reshape(len(self.block), output.n_chan, output.averaged, -1).mean(axis=2)
        return np.multiply(spectra, scale[:, None], dtype=np.complex64).swapaxes(1, 2)

    def _ffts_due(self, band: int) -> FloatArray:
        """[time]: how many FFTs an integration has if nothing is lost."""
        if band not in self.plan.pass_of:  # no station recorded it
            return np.ones(len(self.block))
        edges = np.arange(self.block.start, self.block.stop + 1)
        return np.diff(self.plan.first_fft(self.plan.pass_of[band], edges))

    def _samplers(self, band: int, power: FloatArray, piece: int = 0) -> Datasets:
        """For each input: its efficiency, its power a sample, and the fractions in its four levels."""
        inputs = [own.pieces[piece] for own in self.plan.bands[band].inputs.values()]
        states = []
        efficiencies = []
        recorded_bins = []
        for band_input in inputs:  # in plain Python, which is quicker than NumPy for so few numbers
            stream, reader = self.plan.streams[band_input.station][band_input.stream]
            channel = stream.channels[band_input.channel]
            bits = reader.coding.bits
            fractions = self._level_fractions(band_input, reader)
            outer_fraction = fractions[0] + fractions[3] if any(fractions) else None
            states.append(fractions)
            efficiencies.append(oversampled(efficiency(bits, outer_fraction), channel.oversampling, bits))
            recorded_bins.append(channel.width_hz / self.plan.scan.bands[band].resolution_hz)
        return {
            "efficiency": np.array(efficiencies),
            "power": power / (2 * np.array(recorded_bins)),
            "states": np.reshape(states, (-1, 4)),
        }

    def _level_fractions(self, band_input: BandInput, reader: Reader) -> list[float]:
        """Of a 2-bit sampler, from the lowest voltage up. They are zero where nothing was counted."""
        thread, place = reader.places[band_input.channel] or (0, 0)
        by_thread = self._states.get((band_input.station, band_input.stream))
        counts = [] if by_thread is None else by_thread[thread, place].tolist()
        if not (total := sum(counts)):
            return [0.0] * 4
        return [count / total for _, count in sorted(zip(reader.coding.levels().tolist(), counts, strict=True))]

    def _phase_cal(self, band: int, combs: dict[Datastream, ComplexArray]) -> Datasets:
        band_plan = self.plan.bands[band]
        if not band_plan.comb_hz.size:
            return {}
        tones = np.zeros((len(self.block), len(band_plan.inputs), band_plan.comb_hz.shape[-1]), np.complex64)
        for slot, band_input in enumerate(band_plan.inputs.values()):
            done = 0
            for recorded, tones_hz in zip(band_input.pieces, self.plan.comb_pieces(band, band_input), strict=True):
                datastream = self.plan.datastream_of(band, recorded)
                if datastream in combs:
                    stream, reader = self.plan.streams[recorded.station][recorded.stream]
                    measured = comb_tones(combs[datastream], stream, reader, recorded.channel, np.array(tones_hz))
                    tones[:, slot, done : done + len(tones_hz)] = measured
                done += len(tones_hz)
        return {"phase_cal": self._by_station(band, tones)}

    def _by_station(self, band: int, values: FloatArray) -> FloatArray:
        """From [time, input, ...] to [time, station, polarisation, ...]."""
        band_plan = self.plan.bands[band]
        stations = len(self.plan.scan.receivers)
        polarisations = len(band_plan.polarisations)
        shape = (len(values), stations, polarisations, *values.shape[2:])
        dtype = np.complex64 if np.iscomplexobj(values) else np.float32
        places = band_plan.station_places
        values = values[:, : len(places)]  # the kernel pads its inputs to an even number
        if places == list(range(stations * polarisations)):
            return values.astype(dtype, copy=False).reshape(shape)
        table = np.zeros((len(values), stations * polarisations, *values.shape[2:]), dtype)
        table[:, places] = values
        return table.reshape(shape)


def _sum_over_pairs(values: FloatArray, valid: FloatArray, threads: IntArray, plan: BandPlan) -> FloatArray:
    """[pair]: the sum over FFTs of input i's `values` times input j's valid fraction. Both are [input, FFT].

    Inputs from one thread lose the same samples, so their loss counts once.
    """
    i, j = plan.input_pairs
    independent = np.einsum("if,jf->ij", values, valid)[i, j]
    shared = values.sum(axis=1)[i]
    return np.where(threads[i] == threads[j], shared, independent)


def _by_baseline(values: FloatArray, pair: IntArray) -> FloatArray:
    """From [time, pair, ...] to [time, baseline, product, ...]. Pair -1 has no data, and is zero."""
    if not values.shape[1]:
        return np.zeros((len(values), *pair.shape, *values.shape[2:]), values.dtype)
    taken = np.ascontiguousarray(values)[:, pair]
    taken[:, pair < 0] = 0
    return taken


def _ratio(top: FloatArray | float, bottom: FloatArray) -> FloatArray:
    """Zero where the divisor is."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), 0)
