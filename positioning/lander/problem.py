"""The lander's observation equations: its site, the calibration, an ambiguity for each arc, and range biases."""

import numpy as np

from delaymodel.bodies.targets import LunarSite
from positioning.adjust import Equations, Parameter, Partials, Solution, Values, adjust
from positioning.calibration.carry import Calibration
from positioning.editing.ambiguities import NEAR_WHOLE
from positioning.lander.constraints import AXES, Distance
from positioning.observations import PHASE, RANGE, Observations, TextArray, labels
from positioning.site import SiteModel
from vlbicore.arrays import BoolArray, FloatArray

_LARGEST_SIGMA_M = 100e3
_ARC_SIGMA_S = 1.0  # a prior that matters only for an arc whose delays are all rejected
_FARTHEST_M = 5e7  # from the Moon's centre; a step beyond this is shortened


def arc_names(observations: Observations, among: BoolArray) -> TextArray:
    """The ambiguity of each of these rows; empty for the others."""
    return np.where(
        among, labels("ambiguity ", observations.baseline, " ", observations.band, " ", observations.arc), ""
    )


class LanderProblem:
    def __init__(
        self,
        site: LunarSite,
        model: SiteModel,
        calibration: Calibration,
        constraint: Distance | None,
        range_bias_m: float,
    ) -> None:
        self._model, self._priors, self.constraint = model, calibration.priors, constraint
        self._observations = rows = calibration.observations
        arcs = Partials.of_labels(arc_names(rows, rows.good & (rows.kind == PHASE)), rows.orientation)
        biased = rows.good & (rows.kind == RANGE) & (range_bias_m > 0)
        biases = Partials.of_labels(np.where(biased, labels("range bias ", rows.baseline), ""))
        self._linear = [*calibration.partials, arcs, biases]
        self._parameters = [
            *(
                Parameter(name, x, largest_sigma=_LARGEST_SIGMA_M)
                for name, x in zip(AXES, site.position_m, strict=True)
            ),
            *calibration.parameters,
            *(Parameter(name, sigma=_ARC_SIGMA_S) for name in arcs.names),
            *(Parameter(name, sigma=range_bias_m) for name in biases.names),
        ]
        self._spacing = np.where(rows.good & (rows.kind != PHASE), rows.ambiguity, np.nan)
        self.turns = np.zeros(len(rows))  # whole ambiguities taken from each group delay or range

    def _equations(self, values: Values, sigma: FloatArray) -> Equations:
        position = np.array([values[name] for name in AXES])
        if np.linalg.norm(position) > _FARTHEST_M:
            return Equations(np.full(len(sigma), np.nan), sigma, [])
        computed, by_site = self._model.at(position)
        residual = self._observations.value - np.nan_to_num(self.turns * self._spacing) - computed
        residual -= sum(partials.times(values) for partials in self._linear)
        return Equations(
            np.where(self._observations.good, residual, 0), sigma, [Partials(AXES, by_site), *self._linear]
        )

    def solve(self, sigma: FloatArray, start: Values | None, constrained: bool = True) -> Solution:
        constraint = self.constraint if constrained else None
        return adjust(
            self._parameters, lambda values: self._equations(values, sigma), constraint, self._priors, start=start
        )

    def choose_first_turns(self) -> None:
        """Either the delays are mostly right as they are, or the a priori site is. The better fit decides."""
        rows = self._observations
        sigma = np.where(rows.good, rows.sigma, np.inf)
        values = {name: x for prior in self._priors for name, x in zip(prior.names, prior.mean, strict=True)}
        values |= {parameter.name: parameter.value for parameter in self._parameters}
        nearest = np.nan_to_num(np.round(self._equations(values, sigma).residual / self._spacing))
        if not nearest.any():
            return
        misfits = []
        for self.turns in (np.zeros(len(rows)), nearest):
            misfits.append(
                1 + np.median(np.abs(self.solve(sigma, None).residual / sigma)[np.isfinite(self._spacing)])
            )
        self.turns = nearest if misfits[1] < misfits[0] / 2 else np.zeros(len(rows))

    def shift_turns(self, solution: Solution) -> bool:
        """Take whole ambiguities from the residuals that have them, if most are clearly near a whole number."""
        ambiguous = np.flatnonzero(np.isfinite(self._spacing))
        turns = solution.residual[ambiguous] / self._spacing[ambiguous]
        clear = np.abs(turns - np.round(turns)) < NEAR_WHOLE
        if not np.round(turns[clear]).any() or clear.mean() < 0.75:
            return False
        self.turns[ambiguous[clear]] += np.round(turns[clear])
        return True
