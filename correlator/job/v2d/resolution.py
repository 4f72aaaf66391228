"""The spectral resolution that a SETUP asks for, of the FFT and of the output, and the bands that result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from correlator.job.limits import MAX_BINS
from correlator.job.model import Band
from correlator.job.v2d.matching import Coverage, Match
from delaymodel.formats.vex.v2d import Block
from vlbicore.errors import InputError

# vex2difx's defaults.
_FFT_HZ, _OUTPUT_HZ, _FEWEST_BINS = 250e3, 500e3, 128


@dataclass(frozen=True)
class Resolution:
    """What is not fixed by the SETUP may be made finer, so that every band starts and ends on a bin."""

    fft_hz: float
    output_hz: float
    fft_is_fixed: bool
    output_is_fixed: bool


def read_resolution(setup: Block, narrowest_hz: float) -> Resolution:
    """Numbers of channels apply to the narrowest that is recorded."""
    fft_hz = _asked(setup, "FFTSpecRes", "nFFTChan", narrowest_hz)
    output_hz = _asked(setup, "specRes", "nChan", narrowest_hz)
    if (entry := setup.get("specAvg")) and (averaged := entry.integer(0, MAX_BINS)):
        if fft_hz and output_hz and not math.isclose(fft_hz * averaged, output_hz):
            raise entry.error(f"{output_hz / fft_hz:g}, which the two resolutions give")
        fft_hz = fft_hz or (output_hz / averaged if output_hz else _FFT_HZ)
        output_hz = fft_hz * averaged
    if fft_hz and output_hz:
        if not _is_multiple(output_hz, fft_hz):
            raise InputError(
                f"the output resolution is {output_hz / 1e6:g} MHz; expected a multiple of the FFT's "
                f"{fft_hz / 1e6:g} MHz"
            )
        return Resolution(fft_hz, output_hz, True, True)
    if fft_hz:
        by_default = not setup.get("nFFTChan") and _is_multiple(_OUTPUT_HZ, fft_hz)
        return Resolution(fft_hz, _OUTPUT_HZ if by_default else fft_hz, True, False)
    if not output_hz:
        return Resolution(_FFT_HZ, _OUTPUT_HZ, False, False)
    usual_hz = narrowest_hz / _FEWEST_BINS if setup.get("nChan") else _FFT_HZ
    return Resolution(output_hz / math.ceil(output_hz / usual_hz - 1e-6), output_hz, False, True)


def _asked(setup: Block, resolution_key: str, count_key: str, width_hz: float) -> float | None:
    resolution, count = setup.get(resolution_key), setup.get(count_key)
    if resolution and not 1e-9 < resolution.number() < 1e6:
        raise resolution.error("a resolution in MHz, such as 0.25")
    if not count:
        return 1e6 * resolution.number() if resolution else None
    counted_hz = width_hz / count.integer(1, MAX_BINS)
    if resolution and not math.isclose(counted_hz, 1e6 * resolution.number()):
        raise count.error(f"either this or {resolution.key}, because they disagree")
    return counted_hz


def _is_multiple(value: float, step: float) -> bool:
    return value > step / 2 and abs(value / step - round(value / step)) < 1e-4


def _common_step(step_hz: float, values_hz: Sequence[float]) -> float:
    """The largest whole fraction of a step of which all values are multiples."""
    if all(not value or _is_multiple(value, step_hz) for value in values_hz):
        return step_hz
    return math.gcd(*(round(1e3 * value) for value in (step_hz, *values_hz))) / 1e3


def cut_bands(matches: Sequence[Match], stations: Sequence[Coverage], resolution: Resolution) -> tuple[Band, ...]:
    fft_hz, output_hz = resolution.fft_hz, resolution.output_hz
    if not resolution.output_is_fixed:
        output_hz = _common_step(output_hz, [match.span.width_hz for match in matches if match.whole])
    channels = {channel for own in stations for channel in own.channels}
    pairs = [(match.span, channel) for match in matches for channel in channels if channel.holds(match.span)]
    edges_hz = [value for span, own in pairs for value in (round(span.lower_hz - own.lower_hz, 3), own.width_hz)]
    if not resolution.fft_is_fixed:
        fft_hz = _common_step(fft_hz, [output_hz, *edges_hz])
    for span, own in pairs:
        if _common_step(fft_hz, [round(span.lower_hz - own.lower_hz, 3), own.width_hz]) != fft_hz:
            raise InputError(
                f"the band at {span.lower_hz / 1e6:.12g} MHz cannot be cut from the {own.width_hz / 1e6:g} MHz "
                f"recorded from {own.lower_hz / 1e6:.12g} MHz in bins of {fft_hz / 1e6:g} MHz; expected an "
                f"FFTSpecRes such as {_common_step(fft_hz, edges_hz) / 1e6:.12g}"
            )
        if own.width_hz > MAX_BINS * fft_hz:
            raise InputError(
                f"{own.width_hz / 1e6:g} MHz in bins of {fft_hz:g} Hz is {own.width_hz / fft_hz:,.0f} channels; "
                f"the limit is {MAX_BINS:,}, so choose a coarser resolution, or zoom bands that fit one"
            )
    bands = []
    for match in matches:
        width_hz, n_chan = match.span.width_hz, math.floor(match.span.width_hz / output_hz + 1e-4)
        if match.whole and not (_is_multiple(width_hz, output_hz) and _is_multiple(output_hz, fft_hz)):
            raise InputError(
                f"the band at {match.span.lower_hz / 1e6:.12g} MHz is {width_hz / 1e6:g} MHz wide; expected a "
                f"multiple of the resolution, {max(output_hz, fft_hz) / 1e6:g} MHz"
            )
        if n_chan:
            width_hz = width_hz if match.whole else n_chan * output_hz
            bands.append(Band(match.span.lower_hz, width_hz, n_chan, round(output_hz / fft_hz)))
    return tuple(bands)
