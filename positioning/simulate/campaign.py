"""A whole campaign from its job file. The geometry is computed once, so further draws are quick."""

import math
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path

import numpy as np

from delaymodel.bodies.targets import LunarSite
from delaymodel.formats.job_yaml import build_schedule
from delaymodel.schedule import Scan
from positioning.network import Network
from positioning.observations import PHASE, SAME_BEAM, SAME_BEAM_RATE, Observations, labels
from positioning.prediction import Prediction, predict
from positioning.simulate.errors import Errors, corrupt
from positioning.simulate.job import CampaignFile, RepeatedScan
from positioning.simulate.rover import rover_path
from positioning.simulate.schedule import schedule
from positioning.site import axes_at, earth_elevation, moved
from vlbicore.arrays import FloatArray
from vlbicore.errors import InputError, suggest
from vlbicore.yamlfile import read_yaml

MOST_OBSERVATIONS = 5_000_000  # before those below the horizon are dropped


@dataclass(frozen=True)
class Draw:
    """`second_m` is where the second transmitter truly is at each observation: east, north and up."""

    observations: Observations
    second_m: FloatArray


class Campaign:
    """The sources of the job are the truth."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self._document = read_yaml(Path(path))
        file = self._document.validate(CampaignFile)
        self.settings = file.campaign
        geometry = build_schedule(self._document, file)
        self.network, self._stations = Network.of(geometry), [station.name for station in geometry.stations]
        self.errors = self._errors()
        self._origin = min(scan.start for scan in geometry.scans)
        sizes = (scan.duration / scan.every * len(self._stations) ** 2 / 2 for scan in file.scans)
        if sum(sizes) > MOST_OBSERVATIONS:
            raise self._document.error(
                ("scans",), f"the scans go past the limit of {MOST_OBSERVATIONS:,} observations"
            )
        parts = []
        for number, (scan, entry) in enumerate(zip(geometry.scans, file.scans, strict=True)):
            with self._document.at("scans", number):
                parts += [self._observe(scan, entry, number, *pair) for pair in entry.measure if pair[1]]
        flawless = Observations.join([part[0] for part in parts])
        if not len(flawless):
            raise self._document.error(("scans",), "no source is above 'min_elevation' on any baseline")
        order = np.argsort(flawless.seconds, kind="stable")
        columns = (
            np.concatenate([getattr(part[1], field.name) for part in parts]) for field in fields(Prediction)
        )
        self.flawless, self.prediction = flawless.where(order), Prediction(*columns).where(order)

    def draw(self, seed: int | None = None, errors: Errors | None = None) -> Draw:
        random = np.random.default_rng(self.settings.seed if seed is None else seed)
        rows, second = self.flawless, np.full((len(self.flawless), 3), np.nan)
        if entry := self.settings.second:
            paired = np.flatnonzero(rows.is_kind(SAME_BEAM, SAME_BEAM_RATE))
            at = self.prediction.where(paired)
            shift, velocity = rover_path(entry, rows.origin, at.emitted_s, random)
            second[paired], value = shift + np.array([entry.east, entry.north, entry.up]), rows.value.copy()
            value[paired] += (at.by_target * shift + at.by_velocity * velocity).sum(axis=1)
            rows = replace(rows, value=value)
        return Draw(corrupt(rows, self.prediction, errors or self.errors, random), second)

    def _observe(
        self, scan: Scan, entry: RepeatedScan, number: int, key: str, sigma: float
    ) -> tuple[Observations, Prediction]:
        kind, site = key.replace("_", "-"), scan.target
        seconds = (
            scan.start - self._origin + entry.every * np.arange(math.ceil(scan.duration_s / entry.every - 1e-9))
        )
        if isinstance(site, LunarSite) and earth_elevation(site, self.network, scan.start) < 0:
            raise InputError(f"the Earth is below the horizon of {site.name}")
        rows, prediction = schedule(
            self.network, scan.stations, site.name, self._origin, seconds, sigma, kind, self.settings.min_elevation
        )
        if kind in (PHASE, SAME_BEAM):
            cycle = np.full(len(rows), 1 / self.settings.frequency)
            rows = replace(rows, ambiguity=cycle, arc=labels(f"{number + 1}.", rows.arc))
        if kind in (SAME_BEAM, SAME_BEAM_RATE):
            return self._difference(rows, site)
        # A model with ionosphere maps needs the frequency.
        rows = replace(rows, frequency_hz=np.full(len(rows), self.settings.frequency))
        return replace(
            rows, value=predict(rows, self.network).value
        ) if self.network.model.ionosphere else rows, prediction

    def _difference(self, rows: Observations, site: object) -> tuple[Observations, Prediction]:
        """The target partials become those for east, north and up of the second transmitter."""
        if not (isinstance(site, LunarSite) and (entry := self.settings.second)):
            raise InputError("same-beam delays need a source on the Moon, and 'second' under 'campaign'")
        second = predict(rows, self.network.with_targets(moved(site, [entry.east, entry.north, entry.up])))
        to_local = axes_at(site).T
        local = replace(second, by_target=second.by_target @ to_local, by_velocity=second.by_velocity @ to_local)
        return replace(rows, value=second.value - rows.value), local

    def _errors(self) -> Errors:
        entry, noise, bias = self.settings, {}, {}
        for key, baseline in entry.baselines.items():
            pairs = {f"{a}-{b}": (a, b) for a in self._stations for b in self._stations if a != b}
            first, second = pairs[self._known(key, list(pairs), "baselines", key)]
            name = "-".join(sorted([first, second]))
            noise[name], bias[name] = baseline.noise, baseline.bias if first < second else -baseline.bias
        return Errors(
            noise=entry.noise,
            baseline_noise=noise,
            station_share=entry.station_share,
            clock_offset_s=entry.clocks.offset,
            clock_rate=entry.clocks.rate,
            clock_walk_s=entry.clocks.walk,
            clock_breaks=[
                (self._known(row.station, self._stations, "clocks", "breaks", i), row.time, row.jump)
                for i, row in enumerate(entry.clocks.breaks)
            ],
            wet_offset_m=entry.wet.offset,
            wet_walk_m=entry.wet.walk,
            delay_bias_s=bias,
            range_bias_m={
                self._known(name, self._stations, "range_biases", name): size
                for name, size in entry.range_biases.items()
            },
            outlier_share=entry.outliers.share,
            outlier_size=entry.outliers.size,
        )

    def _known(self, name: str, choices: list[str], *location: str | int) -> str:
        if name.upper() not in choices:
            raise self._document.error(
                ("campaign", *location), f"'{name}' is not in the job; {suggest(name, choices)}"
            )
        return name.upper()
