"""A look's power spectra over the noise, in which a line can be told from chance.

Cells are half a resolution element apart. For noise, each is exponentially distributed with a mean of 1 or less.
"""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from correlator.acquisition.look import Look, Receivers, Strip, transforms_for
from correlator.engine.inputs import holds
from correlator.job.model import Band
from vlbicore.arrays import ComplexArray, FloatArray, IntArray

_FLOOR_CELLS = 256  # that the noise is measured over: 4 kHz
_COMB_CELLS = 8  # to either side of a phase-cal tone, which are blanked
_LINE = 12  # times the floor: a cell above it is left out of a square
_HUMP = 1.3  # times the band's usual floor, above which a stretch holds data
_LEAST_GAIN = 0.05
_EDGE_BINS = 2  # of the correlator's FFT
_LEAKY_BINS = 256
_CELLS_AT_A_TIME = 1 << 16


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The spectra of one strip. A station's polarisations are added."""

    lower_hz: float
    step_hz: float
    power: FloatArray  # [station, segment, cell]; the first and the last cell are zero, and stand for all beyond
    inputs: IntArray  # [station], that have data
    band: int
    tone: int | None

    @property
    def upper_hz(self) -> float:
        return self.lower_hz + self.step_hz * self.power.shape[2]

    def cells(self, frequency_hz: FloatArray) -> IntArray:
        """The nearest cell to each frequency."""
        places = np.rint((frequency_hz - self.lower_hz) / self.step_hz)
        return places.clip(0, self.power.shape[2] - 1).astype(np.intp)


def measure(receivers: Receivers, look: Look, squared: bool = False) -> list[Spectrum]:
    """With `squared`, they are the spectra of the voltage's square, at half their frequencies.

    Symbols of ±1 drop out of the square, so a suppressed carrier is then a line at its own frequency.
    """
    shifts = receivers.ground_shifts(look.time_s)
    spectra: list[Spectrum] = []
    for segment in range(look.segments):
        strips = receivers.strips(look, segment)
        spectra = spectra or [_empty(strip, len(receivers.scan.receivers), look.segments) for strip in strips]
        for strip, spectrum in zip(strips, spectra, strict=True):
            inputs = np.zeros_like(spectrum.inputs)
            for stations, amplitudes in _inputs_with_data(strip):
                edges = [_edge_cells(strip, receivers, shifts[station]) for station in stations]
                powers = _squared(amplitudes, edges) if squared else _interpolated(amplitudes)
                for station, power in zip(stations, powers, strict=True):
                    spectrum.power[station, segment] += power
                    inputs[station] += 1
            np.maximum(spectrum.inputs, inputs, out=spectrum.inputs)
    for spectrum in spectra:
        spectrum.power[:, :, [0, -1]] = 0
        _blank_combs(spectrum, receivers, shifts)
        if squared:
            _blank_images(spectrum, receivers.scan.bands[spectrum.band], shifts)
    return spectra


def _inputs_with_data(strip: Strip) -> Iterator[tuple[list[int], ComplexArray]]:
    """Their stations and their amplitudes, [input, cell], in runs that are quick to work on together."""
    live = np.flatnonzero(strip.amplitudes.any(axis=1)).tolist()
    count = max(_CELLS_AT_A_TIME // strip.amplitudes.shape[1], 1)
    for first in range(0, len(live), count):
        run = live[first : first + count]
        yield [strip.stations[own] for own in run], strip.amplitudes[run]


def _empty(strip: Strip, stations: int, segments: int) -> Spectrum:
    cells = 2 * strip.amplitudes.shape[1]
    power = np.zeros((stations, segments, cells), np.float32)
    return Spectrum(strip.lower_hz, strip.width_hz / cells, power, np.zeros(stations, int), strip.band, strip.tone)


def _power(amplitudes: ComplexArray) -> FloatArray:
    return amplitudes.real**2 + amplitudes.imag**2


def _floor(power: FloatArray) -> FloatArray:
    """The noise under each cell. It follows the bandpass and the transmitter's data, and passes under lines.

    The logarithm of an exponential variable of mean 1 averages −γ. The highest of three neighbouring stretches
    is taken, so that a slope never looks like a line.
    """
    count = power.shape[-1]
    edges = np.linspace(0, count, max(count // _FLOOR_CELLS, 1) + 1).astype(np.intp)
    lengths = np.diff(edges)
    logarithms = np.log(power + np.float32(1e-30))
    means = np.exp(np.add.reduceat(logarithms, edges[:-1], axis=-1) / lengths + np.euler_gamma)
    beside = np.concatenate([means[..., :1], means, means[..., -1:]], axis=-1)
    highest = np.maximum(means, np.maximum(beside[..., :-2], beside[..., 2:]))
    return np.repeat(highest.astype(np.float32), lengths, axis=-1)


def _interpolated(amplitudes: ComplexArray) -> FloatArray:
    """A line halfway between two cells has opposite signs in them, so their difference keeps 0.81 of its power."""
    power = _power(amplitudes)
    floor = _floor(power)
    cells = np.zeros((*power.shape[:-1], 2 * power.shape[-1]), np.float32)
    cells[..., ::2] = power / floor
    cells[..., 1:-1:2] = _power(np.diff(amplitudes)) / (2 * floor[..., 1:])
    return cells


def _edge_cells(strip: Strip, receivers: Receivers, ground_shift: float) -> int:
    """At each edge of a band, real samples hold their own mirror image. The square would make lines of that."""
    if strip.tone is not None:
        return 0
    edge_hz = abs(ground_shift) * strip.lower_hz + _EDGE_BINS * receivers.scan.bands[strip.band].resolution_hz
    return int(min(edge_hz / strip.width_hz, 0.25) * strip.amplitudes.shape[1])


def _squared(amplitudes: ComplexArray, edges: Sequence[int]) -> FloatArray:
    """Only the stretches that stand above the band's noise go into the square, as far as there are any."""
    count = amplitudes.shape[1]
    fft = transforms_for(count)
    power = _power(amplitudes)
    floor = _floor(power)
    usual = np.array([[statistics.median(own)] for own in floor[:, ::_FLOOR_CELLS].tolist()], np.float32)
    gain = np.maximum(1 - _HUMP * usual / floor, _LEAST_GAIN) * (power < _LINE * floor)
    _clear_ends(gain, edges)
    voltage = fft.ifft(amplitudes * (gain / np.sqrt(floor.max(axis=1, keepdims=True))), 2 * count, norm="ortho")
    power = _power(fft.fft(np.square(voltage, out=voltage)))
    cells = power / _floor(power)
    _clear_ends(cells, [2 * edge for edge in edges])
    return cells


def _clear_ends(rows: FloatArray, counts: Sequence[int]) -> None:
    for row, count in zip(rows, counts, strict=True):
        row[:count] = 0
        row[len(row) - count :] = 0


def _blank_combs(spectrum: Spectrum, receivers: Receivers, shifts: list[float]) -> None:
    band = receivers.scan.bands[spectrum.band]
    for station, receiver in enumerate(receivers.scan.receivers):
        for stream in receiver.streams:
            if stream.comb and any(holds(channel, piece) for channel in stream.channels for piece in band.pieces):
                lines_hz = np.array(stream.comb.tones_in(band.lower_hz, band.width_hz))
                _blank(spectrum, station, lines_hz * (1 + shifts[station]), _COMB_CELLS)


def _blank_images(spectrum: Spectrum, band: Band, shifts: list[float]) -> None:
    """Each FFT of real samples leaks a little of their mirror image across the band, less the longer it is.

    In the square that is a comb with the spacing of the FFT's bins, from twice the band's edge.
    """
    if band.bins < _LEAKY_BINS and band.resolution_hz > _LEAKY_BINS * spectrum.step_hz:
        lines_hz = band.lower_hz + band.resolution_hz / 2 * np.arange(-band.bins, 3 * band.bins)
        for station, shift in enumerate(shifts):
            _blank(spectrum, station, lines_hz + band.lower_hz * shift, _COMB_CELLS // 2)


def _blank(spectrum: Spectrum, station: int, lines_hz: FloatArray, cells: int) -> None:
    beside_hz = spectrum.step_hz * np.arange(-cells, cells + 1)
    spectrum.power[station][:, spectrum.cells(np.add.outer(lines_hz, beside_hz).ravel())] = 0
