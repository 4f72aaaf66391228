"""Short looks at a scan: each station's voltage in geocentric time, as the engine's own kernel gives it.

An offset is a fraction of a tone's frequency, by which it is received above its prediction.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType

import numpy as np

from correlator.engine.chunk import Chunk, Subintegration, correlate_chunk
from correlator.engine.inputs import tone_bands
from correlator.engine.layout import BandGroup, Pass
from correlator.engine.plan import ScanPlan
from correlator.engine.tones import BandTone, WholeBand, stream_shape
from correlator.job.fft_lengths import quick_length
from delaymodel import Piecewise
from vlbicore.arrays import ComplexArray
from vlbicore.scratch import Scratch

SEGMENT_S = 0.064  # that is transformed at once. A drift of 250 Hz/s stays within one cell of its spectrum.
REACH_HZ = 4_500  # of a narrow look, to either side
_LONG_FFT = 1 << 14


def transforms_for(points: int) -> ModuleType:
    """SciPy is slow to import. But its long FFTs are quicker than NumPy's, and let other threads run."""
    return import_module("scipy.fft" if points > _LONG_FFT else "numpy.fft")


@dataclass(frozen=True, eq=False)
class Strip:
    """One segment of one range of frequency."""

    lower_hz: float  # at the geocentre, in the middle of the look
    width_hz: float
    amplitudes: ComplexArray  # [input, cell], the Fourier transform, rising from `lower_hz`
    stations: tuple[int, ...]  # of each input
    band: int
    tone: int | None  # that it was cut out for, if it is not the whole band


@dataclass(frozen=True, eq=False)
class Look:
    """What to look at. With no `offset` it is the whole bands, and else the tone streams at that offset."""

    time_s: float  # its middle
    segments: int
    offset: float | None = None
    bands: tuple[int, ...] | None = None  # the only whole bands that are needed
    kept: dict[int, list[Strip]] | None = None  # each segment, if the look is to be measured more than once


class Receivers:
    """The stations of one scan, to be looked at."""

    def __init__(self, plan: ScanPlan, scratch: Scratch, threads: int = 1) -> None:
        self.threads = threads  # for looks that do not depend on each other
        self.plan = plan
        self.scan = plan.scan
        self._scratch = scratch
        self._light_time = plan.scan.light_time or Piecewise.single(0)
        self._delay_rates = [plan.scan.delay(receiver).derivative() for receiver in plan.scan.receivers]
        self._light_rate = self._light_time.derivative()
        self.segment_s = max(self._ffts(pass_) * pass_.fft_s for pass_ in plan.passes)

    def doppler(self, time_s: float) -> float:
        """The predicted frequency at the geocentre over the transmitted one, less 1."""
        return -float(self._light_rate(time_s))

    def ground_shifts(self, time_s: float) -> list[float]:
        """For each station, the fraction by which fringe rotation raises a signal that is made on the ground."""
        return [-float(rate(time_s)) for rate in self._delay_rates]

    def placed(self, time_s: float, segments: int, offset: float | None = None) -> Look:
        """The nearest look that lies within the scan."""
        segments = max(min(segments, int(self.scan.duration_s / self.segment_s + 1e-6)), 1)
        half_s = segments * self.segment_s / 2
        return Look(min(max(time_s, half_s), self.scan.duration_s - half_s), segments, offset)

    def strips(self, look: Look, segment: int) -> list[Strip]:
        """One segment of a look."""
        if look.kept is None:
            return self._correlated(look, segment)
        if segment not in look.kept:
            look.kept[segment] = self._correlated(look, segment)
        return look.kept[segment]

    def _correlated(self, look: Look, segment: int) -> list[Strip]:
        middle_s = look.time_s + (segment - (look.segments - 1) / 2) * self.segment_s
        strips = []
        for pass_ in self.plan.passes:
            groups = [replace(group, tones=self._taps(group, look)) for group in pass_.groups]
            groups = [group for group in groups if group.tones]
            if not groups:
                continue
            _, joined = stream_shape(pass_.fft_s)
            count = self._ffts(pass_)
            first = max(int((middle_s / pass_.fft_s - count / 2) / joined + 1e-6), 0) * joined
            datastreams = tuple(replace(datastream, fold=None) for datastream in pass_.datastreams)
            wanted = replace(pass_, datastreams=datastreams, groups=tuple(groups), window=None)
            chunk = Chunk(wanted, self.scan.start.seconds % 1, False, (Subintegration(0, first, count),))
            for group, streams in zip(groups, correlate_chunk(chunk, self._scratch).streams, strict=True):
                if look.offset is None:
                    strips += self._whole_bands(group.tones, streams)
                else:
                    shift = self.doppler(look.time_s) + look.offset
                    strips += self._around_tones(group.tones, streams, shift, count * pass_.fft_s)
        return strips

    def _ffts(self, pass_: Pass) -> int:
        """In one segment: a length that transforms quickly, unless the scan is shorter."""
        _, joined = stream_shape(pass_.fft_s)
        usual = quick_length(max(round(SEGMENT_S / (pass_.fft_s * joined)), 1)) * joined
        whole = int(self.scan.duration_s / pass_.fft_s + 1e-6)
        return max(min(usual, whole - whole % joined), 1)

    def _taps(self, group: BandGroup, look: Look) -> tuple[BandTone, ...]:
        bands = self.scan.bands
        first_rows = dict(zip(group.bands, np.cumsum([0, *(bands[i].bins for i in group.bands)]), strict=False))
        if look.offset is None:
            if look.bands is not None and not any(band in look.bands for band in group.bands):
                return ()
            # The predicted Doppler shift stays in, so that the bands' edges are where they were. Its drift goes.
            drift = self._light_time + Piecewise.single(0, self.doppler(look.time_s))
            return tuple(
                WholeBand(-1, i, bands[i], int(row), bands[i].lower_hz + bands[i].width_hz / 2, drift)
                for i, row in first_rows.items()
            )
        light_time = self._light_time + Piecewise.single(0, -look.offset)
        homes = tone_bands(replace(self.scan, light_time=light_time), [own.inputs for own in self.plan.bands])
        return tuple(
            BandTone(tone, i, bands[i], int(first_rows[i]), self.scan.tones_hz[tone], light_time)
            for tone, i in homes.items()
            if i in first_rows
        )

    def _stations(self, band: int) -> tuple[int, ...]:
        return tuple(station for station, _ in self.plan.bands[band].inputs)

    def _whole_bands(self, taps: Sequence[BandTone], spectra: ComplexArray) -> list[Strip]:
        """`spectra` is [bin, FFT, input]. The FFTs follow each other without a window, so they can be undone."""
        strips = []
        for own in taps:
            stations = self._stations(own.band_index)
            bins = spectra[own.first_row : own.first_row + own.band.bins, :, : len(stations)]
            fft = transforms_for(bins[..., 0].size)
            voltage = fft.ifft(bins.transpose(2, 1, 0))
            amplitudes = fft.fft(voltage.reshape(len(stations), -1))
            strips.append(Strip(own.band.lower_hz, own.band.width_hz, amplitudes, stations, own.band_index, None))
        return strips

    def _around_tones(
        self, taps: Sequence[BandTone], streams: ComplexArray, shift: float, duration_s: float
    ) -> list[Strip]:
        strips = []
        for own, stream in zip(taps, streams, strict=True):
            stations = self._stations(own.band_index)
            amplitudes = np.fft.fftshift(np.fft.fft(stream[:, : len(stations)].T), axes=1)
            lower_hz = own.frequency_hz * (1 + shift) - len(stream) // 2 / duration_s
            strips.append(
                Strip(lower_hz, len(stream) / duration_s, amplitudes, stations, own.band_index, own.tone)
            )
        return strips
