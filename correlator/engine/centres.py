"""Several phase centres from one pass over the recordings.

The pass follows one direction, the reference. A station's spectrum of a source elsewhere is ahead by

    δ = (τ_centre − τ_reference) / (1 − dτ_centre/dt)

so each input is turned by exp(−2πi f δ) at the sky frequency f. That is done to sums over a few FFTs,
in which δ hardly changes. A centre for which this would lose too much gets a pass of its own.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from correlator.engine.chunk import Chunk, Sums, correlate_chunk, short_runs
from correlator.engine.integrate import Block
from correlator.engine.layout import BandGroup, Pass
from correlator.engine.plan import FFT_STEP, ScanPlan
from correlator.engine.tones import stream_shape
from correlator.job.model import JobScan
from correlator.job.windows import overlap
from correlator.kernels.turning import add_turned
from correlator.recordings.archive import Readers
from delaymodel import Piecewise
from vlbicore.arrays import ComplexArray, FloatArray
from vlbicore.console import note_once
from vlbicore.scratch import Scratch

_LEAST_OVERLAP = 0.75  # of two stations' FFTs, below which a centre gets its own pass
_NOTED_OVERLAP = 0.98
# A line is turned at each bin's frequency and not at its own, which moves its phase by up to the lag in radians.
_MOST_LINE_LAG = 0.002
_MOST_SHIFT_BINS = 0.01  # by which a station's spectrum may be moved
_MOST_SHIFT_HZ = 100.0  # and a tone in its stream
# The fringe's turns during one run of FFTs: what is aimed for, what is accepted to save time, and the limit.
_SMALL_TURNS = 0.003
_USUAL_TURNS = 0.05
_MOST_TURNS = 0.1
_SLOPE_TURNS = 0.002  # by which the phase across a band may change in runs that share one slope
_CHEAP_FFTS = 512  # a run that is so long costs next to nothing to turn


class _Together:
    """A polynomial of each station. Evaluating them one by one would cost more than turning the spectra."""

    def __init__(self, polynomials: Sequence[Piecewise]) -> None:
        every = sum(polynomials[1:], polynomials[0])
        nothing = Piecewise(every.starts_s, 0 * every.coefficients)  # puts each on the same pieces and powers
        self._starts_s = every.starts_s
        self._coefficients = np.stack([(own + nothing).coefficients for own in polynomials], axis=2)

    def __call__(self, times_s: FloatArray) -> FloatArray:
        """[time, station], for rising times."""
        pieces = self._starts_s[1:].searchsorted(times_s, "right")
        values = []
        for piece in range(pieces[0], pieces[-1] + 1):
            since_s = times_s[pieces == piece] - self._starts_s[piece]
            coefficients = self._coefficients[piece]
            values.append(np.vander(since_s, len(coefficients), increasing=True) @ coefficients)
        return np.concatenate(values)


class Shift:
    """From a reference to one phase centre."""

    def __init__(self, reference: JobScan, centre: JobScan) -> None:
        self.centre = centre
        differences = []
        rates = []
        for theirs, own in zip(reference.receivers, centre.receivers, strict=True):
            followed = reference.delay(theirs)
            delay = centre.delay(own)
            differences.append(delay + Piecewise(followed.starts_s, -followed.coefficients))
            rates.append(delay.derivative())
        self.is_nothing = not any(own.coefficients.any() for own in differences)
        self._differences = _Together(differences)
        self._rates = _Together(rates)
        self.drift = _Together([own.derivative() for own in differences])  # the rate of δ
        self._has_data = [bool(receiver.streams) for receiver in centre.receivers]

    def lead_s(self, times_s: FloatArray) -> FloatArray:
        """[time, station]: δ."""
        return self._differences(times_s) / (1 - self._rates(times_s))

    @cached_property
    def _probes_s(self) -> FloatArray:
        return np.linspace(0, self.centre.duration_s, 17)

    @cached_property
    def widest_s(self) -> float:
        """The largest delay on any baseline."""
        return float(np.ptp(self.lead_s(self._probes_s)[:, self._has_data], axis=1).max())

    @cached_property
    def _shifts_hz(self) -> FloatArray:
        """[time, station], at the highest frequency."""
        highest_hz = max(band.lower_hz + band.width_hz for band in self.centre.bands)
        return highest_hz * self.drift(self._probes_s)[:, self._has_data]

    @cached_property
    def fringe_rate_hz(self) -> float:
        """The largest on any baseline."""
        return float(np.ptp(self._shifts_hz, axis=1).max())

    @cached_property
    def least_overlap(self) -> float:
        coarsest_hz = max(band.resolution_hz for band in self.centre.bands)
        return float(overlap(self.centre.fft_window, np.array(self.widest_s * coarsest_hz)))

    def is_near(self) -> bool:
        """Whether the reference's pass can serve the centre."""
        resolutions_hz = [band.resolution_hz for band in self.centre.bands]
        shift_hz = abs(self._shifts_hz).max()
        if self.centre.is_spacecraft and (
            self.widest_s * max(resolutions_hz) > _MOST_LINE_LAG or shift_hz > _MOST_SHIFT_HZ
        ):
            return False
        return (
            self.least_overlap >= _LEAST_OVERLAP
            and shift_hz <= _MOST_SHIFT_BINS * min(resolutions_hz)
            and self.fringe_rate_hz * FFT_STEP / min(resolutions_hz) <= _MOST_TURNS
        )


class SharedPlan(ScanPlan):
    """The pass of a reference, whose results are those of some centres. Its blocks hold all of theirs."""

    def __init__(self, reference: JobScan, streams: Readers, centres: Sequence[ScanPlan]) -> None:
        super().__init__(reference, streams)
        self.centres = tuple(centres)
        self._shifts = [Shift(reference, centre.scan) for centre in centres]

    def correlate(self, chunk: Chunk, scratch: Scratch) -> list[tuple[Chunk, Sums]]:
        """For each centre, what its own chunk would have given."""
        passes = [centre.passes[self.passes.index(chunk.plan)] for centre in self.centres]
        groups = tuple(
            replace(group, tones=tuple(tone for own in passes for tone in own.groups[index].tones))
            for index, group in enumerate(chunk.plan.groups)
        )
        longest = self._longest_run(chunk.plan.fft_s)
        sums = correlate_chunk(replace(chunk, plan=replace(chunk.plan, groups=groups)), scratch, longest)
        taken = [0] * len(groups)  # streams of each group that earlier centres have had
        results = []
        for shift, own in zip(self._shifts, passes, strict=True):
            streams = []
            for index, group in enumerate(own.groups):
                streams.append(sums.streams[index][taken[index] : taken[index] + len(group.tones)])
                taken[index] += len(group.tones)
            if shift.is_nothing:
                edges = np.cumsum([0, *(len(short_runs(whole, longest)) for whole in chunk.subintegrations)])
                products = [
                    np.array([runs[a:b].sum(axis=0) for a, b in pairwise(edges)]) for runs in sums.products
                ]
            else:
                self._turn_streams(shift, own, chunk, streams)
                products = self._turned_products(shift, chunk, longest, sums.products)
            results.append((replace(chunk, plan=own), replace(sums, products=products, streams=streams)))
        return results

    def _longest_run(self, fft_s: float) -> int:
        """In FFTs."""
        turns = max(max(shift.fringe_rate_hz for shift in self._shifts) * fft_s, 1e-12)  # in one FFT
        ffts = max(_SMALL_TURNS / turns, min(_USUAL_TURNS / turns, _CHEAP_FFTS))
        step = 2 * FFT_STEP if ffts >= 2 * FFT_STEP else FFT_STEP  # the 16-bit kernel takes up to two at a time
        return max(int(ffts / step), 1) * step

    def _stations(self, group: BandGroup) -> list[int]:
        return [station for station, _ in self.bands[group.bands[0]].inputs]

    def _turned_products(
        self, shift: Shift, chunk: Chunk, longest: int, products: list[ComplexArray]
    ) -> list[ComplexArray]:
        """From [run, bin, pair] to [subintegration, bin, pair], for each group.

        Each run is turned by the phase in the band's middle. The slope across the band changes far more
        slowly, so it is applied to sums of runs.
        """
        runs = [short_runs(subintegration, longest) for subintegration in chunk.subintegrations]
        edges = np.cumsum([0, *map(len, runs)]).tolist()
        lengths_s = np.array([run.count for own in runs for run in own]) * chunk.plan.fft_s
        middles_s = np.array([run.first for own in runs for run in own]) * chunk.plan.fft_s + lengths_s / 2
        lead_s = shift.lead_s(middles_s)
        change_s = shift.drift(middles_s) * lengths_s[:, None]
        widest_hz = max(band.width_hz for band in self.scan.bands)
        together = max(int(_SLOPE_TURNS / max(np.ptp(change_s, axis=1).max() * widest_hz, 1e-12)), 1)
        spans = [
            (place, slice(first, min(first + together, end)))
            for place, (start, end) in enumerate(pairwise(edges))
            for first in range(start, end, together)
        ]
        span_lead_s = np.array([np.average(lead_s[span], axis=0, weights=lengths_s[span]) for _, span in spans])
        results = []
        for group, own in zip(chunk.plan.groups, products, strict=True):
            stations = np.array(self._stations(group))
            first, second = (stations[slots] for slots in self.bands[group.bands[0]].input_pairs)
            delay_s = lead_s[:, first] - lead_s[:, second]
            smear_s = change_s[:, first] - change_s[:, second]
            span_delay_s = span_lead_s[:, first] - span_lead_s[:, second]
            turned = np.zeros((len(runs), *own.shape[1:]), own.dtype)
            row = 0
            for band in (self.scan.bands[index] for index in group.bands):
                bins = slice(row, row + band.bins)
                middle_hz = band.lower_hz + band.width_hz / 2
                fringes = _phasors(-delay_s * middle_hz) / np.sinc((smear_s * middle_hz).astype(np.float32))
                offsets_hz = np.arange(band.bins) * band.resolution_hz - band.width_hz / 2
                for (place, span), own_delay_s in zip(spans, span_delay_s, strict=True):
                    total = np.zeros((band.bins, len(first)), np.complex64)
                    add_turned(own[span], fringes[span], row, total)
                    turned[place, bins] += total * _phasors(np.outer(-offsets_hz, own_delay_s))
                row += band.bins
            results.append(turned)
        return results

    def _turn_streams(self, shift: Shift, own: Pass, chunk: Chunk, streams: list[ComplexArray]) -> None:
        """In place. Each is [tone, sample, input]."""
        samples = max((stream.shape[1] for stream in streams if len(stream)), default=0)
        if not samples:
            return
        split, joined = stream_shape(own.fft_s, own.window)
        first = chunk.subintegrations[0].first // joined * split
        times_s = (first + np.arange(samples) + 0.5) * own.fft_s * joined / split
        lead_s = shift.lead_s(times_s)
        if light_time := shift.centre.light_time:  # the tones are turned at the frequency that is received
            lead_s *= 1 - light_time.derivative()(times_s)[:, None]
        for group, of_group in zip(own.groups, streams, strict=True):
            stations = self._stations(group)
            for tone, stream in zip(group.tones, of_group, strict=True):
                stream[:, : len(stations)] *= _phasors(-tone.frequency_hz * lead_s[:, stations])

    def gather(self, blocks: Sequence[Block], span: range) -> Block:
        """One block from those of the centres, each corrected for the samples that its FFTs do not share.

        That raises the noise as much as the signal, which the weights are lowered to show.
        """
        first, second = np.array(self.baselines).T
        middles_s = np.minimum((np.array(span) + 0.5) * self.scan.t_int_s, self.scan.duration_s)
        gathered = Block({}, {})
        for place, (shift, block) in enumerate(zip(self._shifts, blocks, strict=True)):
            lead_s = shift.lead_s(middles_s)
            for index, band in enumerate(() if shift.is_nothing else self.scan.bands):
                lags = (lead_s[:, first] - lead_s[:, second]) * band.resolution_hz
                # Only a baseline without data can have less.
                kept = np.maximum(overlap(self.scan.fft_window, lags), _LEAST_OVERLAP / 2).astype(np.float32)
                block.rows[f"bands/{index}/vis"] *= 1 / kept[:, :, None, None]
                weight = block.rows[f"bands/{index}/weight"]  # the centres share this array
                block.rows[f"bands/{index}/weight"] = weight * kept[:, :, None] ** 2
            gathered.rows.update({f"{place}/{path}": values for path, values in block.rows.items()})
            gathered.streams.update({f"{place}/{path}": values for path, values in block.streams.items()})
        return gathered


def _phasors(turns: FloatArray) -> ComplexArray:
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    phasors = np.empty(turns.shape, np.complex64)
    phasors.real = np.cos(angles)
    phasors.imag = np.sin(angles)
    return phasors


def centres_of(plan: ScanPlan) -> tuple[ScanPlan, ...]:
    """The plans of the scans that a plan gives results for."""
    return plan.centres if isinstance(plan, SharedPlan) else (plan,)


def split_block(plan: ScanPlan, block: Block) -> list[Block]:
    """One for each of `centres_of(plan)`."""
    if not isinstance(plan, SharedPlan):
        return [block]
    blocks = [Block({}, {}) for _ in plan.centres]
    for path, values in block.rows.items():
        place, _, rest = path.partition("/")
        blocks[int(place)].rows[rest] = values
    for path, stream in block.streams.items():
        place, _, rest = path.partition("/")
        blocks[int(place)].streams[rest] = stream
    return blocks


def share_passes(plans: Sequence[ScanPlan]) -> list[ScanPlan]:
    """With the centres of each beam in as few passes as can serve them."""
    beams: dict[object, list[ScanPlan]] = {}
    for index, plan in enumerate(plans):
        beams.setdefault(_what_is_read(plan.scan) if plan.scan.beam and plan.passes else index, []).append(plan)
    return [shared for own in beams.values() for shared in _share_beam(own)]


def _what_is_read(scan: JobScan) -> object:
    receivers = tuple((own.name, own.streams, own.window_s, own.flags_s) for own in scan.receivers)
    cuts = (
        scan.start,
        scan.duration_s,
        scan.t_int_s,
        scan.bands,
        scan.fft_window,
        scan.cross_hands,
        scan.arithmetic,
    )
    return scan.beam and scan.beam.scan, receivers, cuts


def _share_beam(plans: list[ScanPlan]) -> list[ScanPlan]:
    """The reference is the pointing centre, as in DiFX, and then in turn each centre that is left."""
    beam = plans[0].scan.beam
    if not beam or len(plans) == 1:
        return plans
    shared: list[ScanPlan] = []
    left = plans
    for polynomials in (beam.polynomials, *(plan.scan.polynomials for plan in plans)):
        reference = replace(plans[0].scan, polynomials=polynomials, tones_hz=(), light_time=None)
        shifts = {plan: shift for plan in left if (shift := Shift(reference, plan.scan)).is_near()}
        if len(shifts) > 1:
            shared.append(SharedPlan(reference, plans[0].streams, list(shifts)))
            left = [plan for plan in left if plan not in shifts]
            _note_losses(list(shifts.values()))
    if left:
        names = ", ".join(plan.scan.source for plan in left)
        note_once(f"the phase centres {names} are too far from others to share a pass, so each takes its own")
    return sorted([*shared, *left], key=lambda plan: plans.index(centres_of(plan)[0]))


def _note_losses(shifts: list[Shift]) -> None:
    for shift in shifts:
        if shift.least_overlap < _NOTED_OVERLAP:
            percent = 5 * int(np.ceil(20 * (1 - shift.least_overlap)))
            note_once(
                f"the phase centre {shift.centre.source} loses up to {percent}% of its SNR by sharing a pass; "
                "its amplitudes are corrected, and a longer FFT would lose less"
            )
