"""The voltage in one recorded channel, in units of its receiver noise.

The sky signal at the geocentre is s(t). A station stamps it T = t - delay(t), and mixes it with an
oscillator that has phase zero on each whole second of T.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from correlator.job.model import Channel, Comb
from correlator.job.simulation.schema import HandEntry, TrueStationEntry
from correlator.kernels.simulation import KNOT, add_mixed_down, add_tone, delay_spectra, normal_noise
from correlator.simulate.chance import Draw, generator
from correlator.simulate.feeds import feed_gains
from correlator.simulate.modulation import Symbols
from correlator.simulate.scene import Emitter, Path
from correlator.simulate.spreading import Waveform
from delaymodel import ionosphere_delay
from vlbicore.arrays import ComplexArray, FloatArray
from vlbicore.scratch import Scratch

_SEGMENT = 4096  # samples in one delayed piece of noise
_GUARD = 256  # that are dropped at each of its ends
_KEPT = _SEGMENT - 2 * _GUARD
MOST_RIPPLES = _GUARD // 8  # in a band. A ripple is an echo, which must stay well within the guard.
_SKY_BLOCK = 1 << 15
_SCRATCH = Scratch()
_PLAIN_HAND = HandEntry()


@dataclass(frozen=True, eq=False)
class Chain:
    """One channel of one station. Sample 0 is stamped `origin_s` after the scan's start, on a whole second."""

    key: tuple[int, ...]  # the seed, and the scan
    station: str
    place: tuple[int, int]  # of the station in the scan, and of the channel in the station
    band: int
    channel: Channel
    comb: Comb | None
    errors: TrueStationEntry
    emitters: list[Emitter]
    origin_s: float

    @property
    def rate_hz(self) -> float:
        return 2 * self.channel.width_hz

    @property
    def hand(self) -> HandEntry:
        return self.errors.hands.get(self.channel.polarisation, _PLAIN_HAND)

    @property
    def receiver_delay_s(self) -> float:
        """After the phase cal's injection."""
        by_band = (own[self.band] for own in (self.errors.band_delays, self.hand.band_delays) if own)
        return self.errors.instrument_delay + sum(by_band)

    @property
    def sky_delay_s(self) -> float:
        return self.receiver_delay_s + self.hand.delay

    def response(self, frequency_hz: FloatArray | float) -> ComplexArray:
        """What the instrument does to the sky."""
        feed = np.exp(1j * (self.hand.phase - 2 * np.pi * frequency_hz * self.hand.delay))
        return feed * self.receiver_response(frequency_hz)

    def receiver_response(self, frequency_hz: FloatArray | float) -> ComplexArray:
        """The part of it that the phase cal passes through too."""
        gains_db = self.errors.band_gains
        return self.filter(frequency_hz) * 10 ** (gains_db[self.band] / 20 if gains_db else 0)

    def filter(self, frequency_hz: FloatArray | float) -> ComplexArray:
        """The part of the response that the receiver's noise passes through too."""
        off_centre = (2 * (np.asarray(frequency_hz) - self.channel.lower_hz) / self.channel.width_hz - 1) ** 2
        phases = self.errors.band_phases
        bandpass = self.errors.bandpass
        phase = (phases[self.band] if phases else 0) + bandpass.phase * off_centre
        phase = phase - 2 * np.pi * frequency_hz * self.receiver_delay_s
        gain_db = bandpass.gain * off_centre
        if ripple := self.errors.ripple:
            # As from a reflection, 1 + ρ exp(−iθ): the gain goes as cos θ and the phase as −sin θ.
            start = generator(self.key[0], Draw.RIPPLE, self.band, *self.station.encode()).random()
            angle = 2 * np.pi * (start + (frequency_hz - self.channel.lower_hz) / ripple.period)
            gain_db = gain_db + ripple.gain * np.cos(angle)
            phase = phase - ripple.phase * np.sin(angle)
        return 10 ** (gain_db / 20) * np.exp(1j * phase)

    def inside(self, frequency_hz: float) -> bool:
        return 0 < frequency_hz - self.channel.lower_hz < self.channel.width_hz


def voltage(chain: Chain, first: int, count: int) -> tuple[FloatArray, float]:
    """`count` samples from `first`, which last until the next call, and their expected standard deviation."""
    length = -(-count // _KEPT) * _KEPT
    seed, *scan = chain.key
    random = generator(seed, Draw.RECEIVER_NOISE, *scan, *chain.place, first, first >> 32)
    samples = normal_noise(random, _SCRATCH.array("volts", length, np.float32))
    frequencies = chain.channel.lower_hz + np.arange(_SEGMENT // 2) * chain.rate_hz / _SEGMENT
    variance: FloatArray | float = 1.0  # for each sample, if a signal comes and goes
    if chain.errors.bandpass.gain or (chain.errors.ripple and chain.errors.ripple.gain):
        gain = np.abs(chain.filter(chain.channel.lower_hz + fft.rfftfreq(length, 1 / chain.rate_hz)))
        samples = fft.irfft(fft.rfft(samples) * gain.astype(np.float32), length)
        variance = float(np.mean(gain**2))
    if chain.band in chain.errors.dead_bands:
        return samples[:count], math.sqrt(variance)

    knots = first + np.arange(0, length + 1, KNOT)
    gates = [_gate(chain, emitter, knots) for emitter in chain.emitters]
    for number, (emitter, gate) in enumerate(zip(chain.emitters, gates, strict=True)):
        if emitter.correlation:
            samples *= np.float32(math.sqrt(1 - emitter.correlation))
            variance *= 1 - emitter.correlation
        density = np.full(len(frequencies), emitter.correlation)
        if emitter.data_hz:
            low, high = emitter.data_hz
            density += (
                ((frequencies >= low) & (frequencies < high)) * emitter.data_powers[chain.station] / (high - low)
            )
        if density.any():
            gains = np.sqrt(density) * chain.response(frequencies)
            with _multiplied(samples, gate) as target:
                _add_wide_signal(target, chain, number, first, frequencies, gains)
            variance = variance + float(np.mean(np.abs(gains) ** 2)) * (1 if gate is None else gate)
        for waveform, signal in _spread_sidebands(chain, emitter, knots):
            with _multiplied(samples, gate) as target:
                target += signal
            variance = variance + waveform.power * (1 if gate is None else gate)

    for tone in _tones(chain, knots, gates):
        with _multiplied(samples, tone.envelope) as target:
            add_tone(target, tone.turns, math.sqrt(2 * tone.power))
        variance = variance + tone.power * (1 if tone.gate is None else tone.gate)
    if isinstance(variance, np.ndarray):  # the gain control follows the signal as it comes and goes
        samples /= np.sqrt(variance)
        return samples[:count], 1.0
    return samples[:count], math.sqrt(variance)


def _between_knots(values: FloatArray, places: FloatArray) -> FloatArray:
    """`places` are counted in samples from the first knot."""
    return np.interp(places, KNOT * np.arange(len(values)), values)


def _gate(chain: Chain, emitter: Emitter, knots: FloatArray) -> FloatArray | None:
    """For each sample, 1 if the emitter is received and 0 if not. None if it always is."""
    if not (outages := emitter.outages[chain.station]):
        return None
    stamps = chain.origin_s + knots / chain.rate_hz
    times = stamps + emitter.paths[chain.station].delay_of_stamps(stamps)
    times = _between_knots(times, np.arange(knots[-1] - knots[0]))
    gate = np.ones(len(times), np.float32)
    for outage in outages:
        gate[np.searchsorted(times, outage.start) : np.searchsorted(times, outage.stop)] = 0
    return gate


@contextmanager
def _multiplied(samples: FloatArray, envelope: FloatArray | None) -> Iterator[FloatArray]:
    """An array to add a signal to. The signal reaches `samples` times the envelope, if there is one."""
    if envelope is None:
        yield samples
    else:
        alone = np.zeros_like(samples)
        yield alone
        samples += alone * envelope


def _ionosphere_turns(path: Path, times: FloatArray, frequency_hz: FloatArray | float) -> FloatArray | float:
    return -frequency_hz * ionosphere_delay(path.tec(times), frequency_hz, phase=True) if path.zenith_tec else 0.0


def _through_ionosphere(
    path: Path, times: FloatArray, frequency_hz: float, seconds: FloatArray, ahead: FloatArray
) -> tuple[FloatArray | float, FloatArray | float]:
    """The turns that it adds to a line, and its group delay. Both are those of the frequency that arrives."""
    if not path.zenith_tec:
        return 0.0, 0.0
    received_hz = frequency_hz * (1 + np.gradient(ahead, seconds))
    return _ionosphere_turns(path, times, received_hz), ionosphere_delay(path.tec(times), received_hz)


@dataclass(frozen=True, eq=False)
class _Tone:
    power: float  # over the channel's noise
    turns: FloatArray  # its phase at the knots
    gate: FloatArray | None = None
    data: FloatArray | None = None  # the symbol in each sample

    @property
    def envelope(self) -> FloatArray | None:
        if self.gate is None or self.data is None:
            return self.data if self.gate is None else self.gate
        return self.gate * self.data


def _sent_lines(emitter: Emitter, station: str) -> Iterator[tuple[float, float, float, Symbols | None]]:
    """The frequency, power, first phase in turns and symbols of each tone, and of the carrier's sidebands."""
    if (signal := emitter.spread) and signal.residual:
        for centre_hz in signal.spread.centres_hz:
            yield centre_hz, signal.powers[station] * signal.residual, 0.0, None
    powers = emitter.tone_powers[station]
    for frequency_hz, power, turns in zip(emitter.tones_hz, powers, emitter.tone_turns, strict=True):
        yield frequency_hz, power, turns, emitter.symbols.get(frequency_hz)
        for sideband in emitter.sidebands if frequency_hz == emitter.carrier_hz else ():
            yield (
                frequency_hz + sideband.offset_hz,
                power * sideband.power,
                turns + sideband.turns,
                sideband.symbols,
            )


def _tones(chain: Chain, knots: FloatArray, gates: list[FloatArray | None]) -> Iterator[_Tone]:
    """All narrow signals in the channel: the emitters', the phase cal and interference."""
    seconds = knots / chain.rate_hz
    lo_hz = chain.channel.lo_hz
    width_hz = chain.channel.width_hz

    def received(frequency_hz: float, power: float, turns: FloatArray | float, injected: bool = False) -> _Tone:
        response = chain.receiver_response(frequency_hz) if injected else chain.response(frequency_hz)
        turns = (frequency_hz - lo_hz) * seconds + turns + np.angle(response) / (2 * np.pi)
        return _Tone(float(power * abs(response) ** 2 / width_hz), turns)

    for emitter, gate in zip(chain.emitters, gates, strict=True):
        path = emitter.paths[chain.station]
        for frequency_hz, power, start, symbols in _sent_lines(emitter, chain.station):
            if abs(frequency_hz - chain.channel.lower_hz - width_hz / 2) > width_hz / 2 + 1e-4 * frequency_hz:
                continue  # beyond any Doppler shift
            delay = path.delay_of_stamps(chain.origin_s + seconds)
            times = chain.origin_s + seconds + delay
            ahead = delay + emitter.lead(times)
            if not chain.inside(frequency_hz * (1 + (ahead[-1] - ahead[0]) / (seconds[-1] - seconds[0]))):
                continue
            advance, group_s = _through_ionosphere(path, times, frequency_hz, seconds, ahead)
            turns = start + frequency_hz * ahead + advance
            tone = replace(received(frequency_hz, power, turns), gate=gate)
            if symbols:
                sent_s = chain.origin_s + seconds + ahead - chain.sky_delay_s - group_s
                edges_s = _between_knots(sent_s, np.arange(knots[-1] - knots[0] + 1)) - 0.5 / chain.rate_hz
                tone = replace(tone, data=symbols.means(edges_s))
            yield tone
    for frequency_hz in chain.comb.tones_in(chain.channel.lower_hz, width_hz) if chain.comb else ():
        yield received(frequency_hz, 10 ** (chain.errors.phase_cal / 10), 0.0, injected=True)
    for line in chain.errors.rfi:
        if chain.inside(line.frequency):
            yield received(line.frequency, 10 ** (line.level / 10), 0.0)


def _spread_sidebands(chain: Chain, emitter: Emitter, knots: FloatArray) -> Iterator[tuple[Waveform, FloatArray]]:
    """Each that reaches into the channel, and its samples."""
    if not emitter.spread:
        return
    spread = emitter.spread.spread
    channel = chain.channel
    path = emitter.paths[chain.station]
    seconds = knots / chain.rate_hz
    delay = path.delay_of_stamps(chain.origin_s + seconds)
    times = chain.origin_s + seconds + delay
    ahead = delay + emitter.lead(times)
    stretch = 1 + (ahead[-1] - ahead[0]) / (seconds[-1] - seconds[0])
    for centre_hz in spread.centres_hz:
        off_centre_hz = centre_hz * stretch - channel.lower_hz - channel.width_hz / 2
        if abs(off_centre_hz) > (channel.width_hz + spread.width_hz) / 2:
            continue
        shift_hz = round(centre_hz * (stretch - 1), -2)
        waveform = _received_waveform(chain, emitter, centre_hz + shift_hz)
        advance, group_s = _through_ionosphere(path, times, centre_hz, seconds, ahead)
        sent_s = chain.origin_s + seconds + ahead - group_s
        turns = (centre_hz - channel.lo_hz) * seconds + centre_hz * ahead + advance
        # The waveform has the instrument's delay at a rounded frequency.
        turns -= (centre_hz * (stretch - 1) - shift_hz) * chain.sky_delay_s
        places = np.arange(knots[-1] - knots[0])
        values = waveform.at(_between_knots(sent_s, places))
        signal = np.zeros(len(places), np.float32)
        for part, quarters in ((values.real, 0), (values.imag, 1)):
            carrier = np.zeros(len(places), np.float32)
            add_tone(carrier, turns + quarters / 4, math.sqrt(2))
            signal += part * carrier
        yield waveform, signal


@lru_cache(maxsize=8)
def _received_waveform(chain: Chain, emitter: Emitter, centre_hz: float) -> Waveform:
    """Its power is over the channel's noise. The channel's filter cuts off what lies beyond its edges."""
    assert emitter.spread is not None
    channel = chain.channel
    amplitude = math.sqrt(emitter.spread.powers[chain.station] / channel.width_hz)

    def response(offset_hz: FloatArray) -> ComplexArray:
        frequency_hz = centre_hz + offset_hz
        edges_hz = channel.lower_hz, channel.lower_hz + channel.width_hz
        inside = (frequency_hz > edges_hz[0]) & (frequency_hz < edges_hz[1])
        return amplitude * inside * chain.response(np.clip(frequency_hz, *edges_hz))

    return Waveform.of(emitter.spread.spread, emitter.spread.code_length, response)


def _add_wide_signal(
    samples: FloatArray, chain: Chain, number: int, first: int, frequencies: FloatArray, gains: ComplexArray
) -> None:
    """Noise that all stations share, delayed piece by piece in the frequency domain, then mixed down."""
    path = chain.emitters[number].paths[chain.station]
    channel = chain.channel
    length = len(samples)
    starts = first - _GUARD + np.arange(0, length, _KEPT)
    middles = chain.origin_s + (starts + _SEGMENT / 2) / chain.rate_hz
    # The shared noise is complex, from the band's lower edge, at one sample for two of the station's.
    places = starts / 2 + path.delay_of_stamps(middles) * channel.width_hz
    whole = np.round(places).astype(np.int64)
    middle_s = middles[len(middles) // 2 :][:1]
    span = whole.min(), whole.max() + _SEGMENT // 2
    if path.feed_angles:
        north, east = feed_gains(chain.channel.polarisation, path.feed_angles(float(middle_s[0])))
        sky = np.complex64(north) * _sky(chain, number, "N", *span)
        sky += np.complex64(east) * _sky(chain, number, "E", *span)
    else:
        sky = _sky(chain, number, chain.channel.polarisation, *span)
    spectra = fft.fft(sliding_window_view(sky, _SEGMENT // 2)[whole - whole.min()], overwrite_x=True)
    dispersion = _ionosphere_turns(path, middle_s, frequencies) - _ionosphere_turns(
        path, middle_s, channel.lower_hz
    )
    gains = (2 * gains * np.exp(2j * np.pi * dispersion)).astype(np.complex64)
    padded = _SCRATCH.array("padded", (len(spectra), _SEGMENT), np.complex64)
    delay_spectra(spectra.view(np.float32), gains.view(np.float32), places - whole, padded.view(np.float32))
    signal = fft.ifft(padded, overwrite_x=True)

    seconds = (first + np.arange(0, length + 1, KNOT)) / chain.rate_hz
    stamps = chain.origin_s + seconds
    turns = channel.lower_hz * path.delay_of_stamps(stamps) + (channel.lower_hz - channel.lo_hz) * seconds
    turns += _ionosphere_turns(path, stamps, channel.lower_hz)
    add_mixed_down(samples, turns, signal.view(np.float32), _GUARD)


def _sky(chain: Chain, number: int, field: str, first: int, end: int) -> ComplexArray:
    """`field` is a letter for one of the wave's polarisations. The samples last until the next call."""
    seed, *scan = chain.key
    key = (*scan, number, chain.band, ord(field))
    blocks = range(first // _SKY_BLOCK, (end - 1) // _SKY_BLOCK + 1)
    sky = _SCRATCH.array("sky", (len(blocks), 2 * _SKY_BLOCK), np.float32)
    for block, row in zip(blocks, sky, strict=True):
        normal_noise(generator(seed, Draw.SKY_NOISE, *key, block), row)
    return sky.view(np.complex64).ravel()[first % _SKY_BLOCK :][: end - first]
