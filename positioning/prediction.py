"""The observation model: what each observation should be, without clocks, and its partial derivatives."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from delaymodel.bodies.targets import NearTarget
from delaymodel.constants import DAY_S, C
from delaymodel.media.ionosphere import ionosphere_delay
from delaymodel.model import Arrivals
from positioning.network import Network
from positioning.observations import PHASE, RANGES, RATES, Observations, groups
from positioning.uplink import round_trip
from vlbicore.arrays import BoolArray, FloatArray, IntArray
from vlbicore.errors import InputError

_STEP_S = 0.5  # rates are central differences over twice this
_BLOCK = 8192  # times at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class Prediction:
    """The first axis of each array is the observation; a second of length 2 is station 1 and station 2.

    Partials are in the observation's unit, for each metre, radian or second of the parameter.
    """

    value: FloatArray
    elevation_rad: FloatArray  # [2]
    azimuth_rad: FloatArray  # [2]
    emitted_s: FloatArray  # when the signal left the target, after the origin; NaN for a quasar
    by_target: FloatArray  # [3]: a lunar site's own x, y, z; a spacecraft's ICRS ones; or ra, dec and nothing
    by_velocity: FloatArray  # [3]: the target's velocity on those axes; zero except for rates
    by_station: FloatArray  # [2, 3]: ITRS x, y, z
    by_eop: FloatArray  # [5]: pole x, pole y, UT1, dX, dY
    by_wet: FloatArray  # [2]: the zenith wet delay, in seconds

    @classmethod
    def zeros(cls, count: int) -> "Prediction":
        shapes = [(), (2,), (2,), (), (3,), (3,), (2, 3), (5,), (2,)]
        return cls(*(np.zeros((count, *shape)) for shape in shapes))

    def where(self, rows: BoolArray | IntArray) -> "Prediction":
        return Prediction(*(getattr(self, field.name)[rows] for field in fields(self)))

    def fill(self, rows: IntArray, part: "Prediction") -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(part, field.name)


def predict(observations: Observations, network: Network) -> Prediction:
    """Same-beam rows get the delay or rate of `source` alone; the difference is the caller's to take."""
    prediction = Prediction.zeros(len(observations))
    days = (observations.origin.seconds + observations.seconds) // DAY_S
    is_range, is_rate = observations.is_kind(*RANGES), observations.is_kind(*RATES)
    for rows in groups(observations.source, days, is_range, is_rate):
        model = _ranges if is_range[rows[0]] else _delays
        blocks = np.unique(observations.seconds[rows], return_inverse=True)[1] // _BLOCK
        for block in (rows[part] for part in groups(blocks)):
            chosen = observations.where(block)
            prediction.fill(block, _rates(model, chosen, network) if is_rate[rows[0]] else model(chosen, network))
    return prediction


def predict_good(observations: Observations, network: Network) -> Prediction:
    """Rejected rows, whose names may mean nothing, get zeros."""
    prediction, good = Prediction.zeros(len(observations)), np.flatnonzero(observations.good)
    prediction.fill(good, predict(observations.where(good), network))
    return prediction


class _Wavefronts:
    """The model's arrivals for observations of one source on one day, computed once for each time."""

    def __init__(self, observations: Observations, network: Network) -> None:
        self._model, self.target = network.model, network.target(str(observations.source[0]))
        self.epoch = observations.origin + float(np.floor(observations.seconds.min()))
        self.offset_s = self.epoch - observations.origin
        pairs = np.stack([observations.station1, observations.station2], axis=1)
        names, ends = np.unique(pairs, return_inverse=True)
        self.stations = [network.station(name, self.epoch) for name in names.tolist()]
        self.ends = ends.reshape(-1, 2)

    def at_geocentre(self, seconds: FloatArray) -> tuple[Arrivals, IntArray]:
        """The arrivals, and which of their times is each observation's."""
        times, index = np.unique(seconds, return_inverse=True)
        return self._model.arrivals(self.stations, self.target, self.epoch, times), index

    def passing(self, seconds: FloatArray, end: int) -> FloatArray:
        """When the wavefronts that reach one end at these times pass the geocentre."""
        geocentric = seconds
        for _ in range(2):  # each round gains a factor of 1e6
            arrivals, index = self.at_geocentre(geocentric)
            geocentric = seconds - arrivals.total_s[self.ends[:, end], index]
        return geocentric


def _delays(observations: Observations, network: Network) -> Prediction:
    wavefronts = _Wavefronts(observations, network)
    seconds = observations.seconds - wavefronts.offset_s
    if observations.at_station.any():
        seconds = np.where(observations.at_station, wavefronts.passing(seconds, 0), seconds)
    arrivals, index = wavefronts.at_geocentre(seconds)
    return _combine(observations, wavefronts, arrivals, index, seconds, np.array([-1.0, 1.0]))


def _ranges(observations: Observations, network: Network) -> Prediction:
    wavefronts = _Wavefronts(observations, network)
    if not isinstance(target := wavefronts.target, NearTarget):
        raise InputError(f"there is a range to {target.name}, which is a quasar")
    seconds = wavefronts.passing(observations.seconds - wavefronts.offset_s, 1)
    arrivals, index = wavefronts.at_geocentre(seconds)
    assert arrivals.light_time_s is not None
    near = _combine(observations, wavefronts, arrivals, index, seconds, np.array([C, C]) / 2)
    # `near` has the uplink as if it were a downlink. Only its media are kept.
    sender = wavefronts.ends[:, 0]
    lead_s = arrivals.vacuum_s[sender, index]
    uplink_s, direction = round_trip(
        network.model, wavefronts.stations, sender, target, wavefronts.epoch, seconds, arrivals.light_time_s[index]
    )
    return replace(near, value=near.value + C * (uplink_s - lead_s) / 2, by_target=near.by_target + direction)


def _combine(
    observations: Observations,
    wavefronts: _Wavefronts,
    arrivals: Arrivals,
    index: IntArray,
    seconds: FloatArray,
    factors: FloatArray,
) -> Prediction:
    """The sum of the two stations' arrival times, each times its factor."""
    at, partials = (wavefronts.ends, index[:, None]), arrivals.partials
    ionosphere = np.nan_to_num(ionosphere_delay(arrivals.tec_tecu[at], observations.frequency_hz[:, None]))
    ionosphere[observations.kind == PHASE] *= -1
    by_target = np.zeros((len(index), 3))
    by_target[:, : partials.target.shape[-1]] = factors @ partials.target[at]
    light_time = np.nan if arrivals.light_time_s is None else arrivals.light_time_s[index]
    return Prediction(
        value=(arrivals.total_s[at] + ionosphere) @ factors,
        elevation_rad=arrivals.elevation_rad[at],
        azimuth_rad=arrivals.azimuth_rad[at],
        emitted_s=wavefronts.offset_s + seconds - light_time,
        by_target=by_target,
        by_velocity=np.zeros_like(by_target),
        by_station=partials.station[at] * factors[:, None],
        by_eop=factors @ partials.eop[at],
        by_wet=partials.zenith_wet[at] * factors,
    )


def _rates(
    model: Callable[[Observations, Network], Prediction], observations: Observations, network: Network
) -> Prediction:
    before, after = (
        model(replace(observations, seconds=observations.seconds + step), network) for step in (-_STEP_S, _STEP_S)
    )
    slopes = {
        name: (getattr(after, name) - getattr(before, name)) / (2 * _STEP_S)
        for name in ("value", "by_target", "by_station", "by_eop", "by_wet")
    }
    return Prediction(
        elevation_rad=(before.elevation_rad + after.elevation_rad) / 2,
        azimuth_rad=after.azimuth_rad,
        emitted_s=(before.emitted_s + after.emitted_s) / 2,
        by_velocity=(before.by_target + after.by_target) / 2,
        **slopes,
    )
