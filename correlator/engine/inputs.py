"""Which recorded channel feeds which band."""

import math
from dataclasses import dataclass, replace

import numpy as np

from correlator.job.model import SAME_FREQUENCY_HZ, Band, Channel, JobScan
from correlator.recordings.archive import Readers
from vlbicore.console import note_once
from vlbicore.errors import InputError

StationPolarisation = tuple[int, str]  # a station's place in the scan, and a polarisation


@dataclass(frozen=True)
class BandInput:
    """The recorded channel behind one input of one band, and the bin of it at which the band starts."""

    station: int
    stream: int  # among the station's streams that have data
    channel: int
    offset: int
    further: tuple["BandInput", ...] = ()  # for a joined band, the same for each piece after the first

    @property
    def pieces(self) -> tuple["BandInput", ...]:
        return (self, *self.further)


BandInputs = dict[StationPolarisation, BandInput]


def find_inputs(band: Band, streams: Readers) -> BandInputs:
    """A station takes part in a joined band if it has every piece. It keeps to one channel if it can."""
    whole = _find_channels(band, streams)
    if not band.joins_hz:
        return whole
    for join_hz in band.joins_hz:
        if abs(math.remainder(join_hz - band.lower_hz, band.resolution_hz)) > SAME_FREQUENCY_HZ:
            raise InputError(
                f"the band at {band.lower_hz / 1e6:.10g} MHz is joined at {join_hz / 1e6:.10g} MHz, which is not "
                f"on one of its bins of {band.resolution_hz:g} Hz; choose an nChan whose bins fit"
            )
    by_piece = [_find_channels(piece, streams) for piece in band.pieces]
    inputs = {}
    for key in sorted(set().union(*by_piece)):
        if key in whole:
            starts = np.cumsum([0, *(piece.bins for piece in band.pieces[:-1])])
            pieces = [replace(whole[key], offset=whole[key].offset + int(start)) for start in starts]
        elif all(key in own for own in by_piece):
            pieces = [own[key] for own in by_piece]
        else:
            note_once(
                f"{streams[key[0]][0][0].files[0]}: its station has only part of the band at "
                f"{band.lower_hz / 1e6:.10g} MHz in {key[1]}, and is left out of it"
            )
            continue
        inputs[key] = replace(pieces[0], further=tuple(pieces[1:]))
    return inputs


def _find_channels(band: Band, streams: Readers) -> BandInputs:
    """Where channels overlap, the narrowest that holds the whole band is used, and then the best centred.

    One whose bins do not fit the band comes last.
    """
    inputs: BandInputs = {}
    for station, station_streams in enumerate(streams):
        candidates = []
        for stream_index, (stream, reader) in enumerate(station_streams):
            for channel_index, channel in enumerate(stream.channels):
                if reader.places[channel_index] and holds(channel, band):
                    off_centre = abs(channel.width_hz - band.width_hz - 2 * (band.lower_hz - channel.lower_hz))
                    rank = (not _fits(channel, band), channel.width_hz, off_centre)
                    candidates.append((rank, stream_index, channel_index, channel))
        for _, stream_index, channel_index, channel in sorted(candidates):
            if (station, channel.polarisation) not in inputs:
                band_input = BandInput(station, stream_index, channel_index, _offset(channel, band))
                inputs[station, channel.polarisation] = band_input
    return dict(sorted(inputs.items()))


def holds(channel: Channel, band: Band) -> bool:
    return channel.holds(band)


def _fits(channel: Channel, band: Band) -> bool:
    """Whether the channel is a whole number of the band's bins, and the band starts on one."""
    lengths_hz = (band.lower_hz - channel.lower_hz, channel.width_hz)
    return all(abs(math.remainder(length, band.resolution_hz)) <= SAME_FREQUENCY_HZ for length in lengths_hz)


def _offset(channel: Channel, band: Band) -> int:
    """The bin of the channel at which the band starts."""
    if not _fits(channel, band):
        raise InputError(
            f"the band at {band.lower_hz / 1e6:.10g} MHz cannot be cut from the {channel.width_hz / 1e6:g} MHz "
            f"recorded from {channel.lower_hz / 1e6:.10g} MHz in bins of {band.resolution_hz:g} Hz; choose an "
            "nChan whose bins fit both its offset and that width"
        )
    return round((band.lower_hz - channel.lower_hz) / band.resolution_hz)


def tone_bands(scan: JobScan, inputs: list[BandInputs]) -> dict[int, int]:
    """For each tone that a band with data holds: the band in which it is farthest from an edge."""
    doppler_factor = 1 - float(scan.light_time.derivative()(scan.duration_s / 2)) if scan.light_time else 1
    chosen = {}
    for tone, tone_hz in enumerate(scan.tones_hz):
        received_hz = tone_hz * doppler_factor
        margins_hz = {index: band.margin_hz(received_hz) for index, band in enumerate(scan.bands) if inputs[index]}
        if margins_hz and max(margins_hz.values()) > 0:
            chosen[tone] = max(margins_hz, key=lambda index: margins_hz[index])
    return chosen
