"""From observations to a lander's position: edit, calibrate, adjust and weigh."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from delaymodel import LunarSite
from fringefit.interface import Tabular
from positioning.adjust import DivergenceError, UndeterminedError
from positioning.calibration.carry import Calibration, calibrate
from positioning.calibration.delta_dor import is_finished_delta_dor
from positioning.editing.closure import reject_open_triangles
from positioning.editing.covariance import StationShare
from positioning.editing.cuts import cut, one_band
from positioning.editing.cycles import Cycles
from positioning.editing.refine import Fit, refine
from positioning.editing.turbulence import allow_for_turbulence
from positioning.editing.weights import common_factor, helmert
from positioning.lander.constraints import AXES, site_constraint
from positioning.lander.problem import REACH_M, LanderProblem
from positioning.network import Network
from positioning.observations import DELAY, PHASE, RANGE, RANGES, SAME_BEAM, SAME_BEAM_RATE, Observations, groups
from positioning.options import CalibrationOptions, EditOptions, LanderOptions
from positioning.oscillator import note_if_held
from positioning.site import SiteModel, axes_at, coordinates, earth_elevation, in_frame, placed
from vlbicore import InputError
from vlbicore.interface import FloatArray, note

_LINEAR_M = 200.0
CONFLICT_SIGMAS = 5.0
_HIDDEN_DEG = -15.0  # libration cannot raise the Earth from this far below the horizon
_SUSPICIOUS_SCATTER = 10.0  # stated errors


@dataclass(frozen=True, eq=False)
class LanderPosition(Tabular):
    """What `locate_lander` found. As a table it is one row.

    Attributes
    ----------
    site, a_priori : delaymodel.LunarSite
        The result and the first guess, in the Mean-Earth frame.
    covariance : ndarray
        [3, 3] of x, y and z in that frame, in m².
    fit
        Its `observations` say which were rejected, and why. Its `solution` has their `residual`.
    free_misclosure_m : pair of floats, or None
        By how much a free fit misses the constraint, and the error of that.

    Examples
    --------
    >>> from positioning import Campaign, locate_lander
    >>> campaign = Campaign("lander.yaml")
    >>> observations, network = campaign.draw().observations, campaign.network
    >>> row = locate_lander(observations, network, network.target("CE3")).to_astropy()[0]
    >>> print(f"{row['latitude_deg']:.2f}", row["sigma_north_m"].unit)
    44.12 deg m
    """

    site: LunarSite
    covariance: FloatArray
    a_priori: LunarSite
    options: LanderOptions
    fit: Fit
    calibration: Calibration
    shares: list[StationShare]
    cycles: Cycles
    free_misclosure_m: tuple[float, float] | None

    def __repr__(self) -> str:
        latitude, longitude, height = coordinates(self.site)
        east, north, up = self._sigmas_m()
        return (
            f"<LanderPosition {self.site.name}: {latitude:.6f}°, {longitude:.6f}°, {height:.2f} m; "
            f"σ east {east:.2f}, north {north:.2f}, up {up:.2f} m>"
        )

    def _sigmas_m(self) -> list[float]:
        return np.sqrt(np.abs(np.diag(self.local_covariance))).tolist()

    def _columns(self) -> dict[str, list[Any]]:
        names = (
            "source",
            "latitude_deg",
            "longitude_deg",
            "height_m",
            "sigma_east_m",
            "sigma_north_m",
            "sigma_up_m",
        )
        values = (self.site.name, *coordinates(self.site), *self._sigmas_m())
        return {name: [value] for name, value in zip(names, values, strict=True)}

    @property
    def station_share(self) -> float:
        """Of the delays' variance."""
        return next((found.share for found in self.shares if found.kind in (DELAY, PHASE)), 0.0)

    @property
    def shifted(self) -> int:
        """How many of the observations in the fit were moved by whole ambiguities."""
        return int(np.sum(self.cycles.moved & self.fit.observations.good))

    @property
    def local_covariance(self) -> FloatArray:
        """East, north and up."""
        local = axes_at(self.site) @ self.covariance @ axes_at(self.site).T
        np.fill_diagonal(local, np.maximum(local.diagonal(), 0))  # that of a held height may round to below zero
        return local


def locate_lander(
    observations: Observations,
    network: Network,
    site: LunarSite,
    options: LanderOptions | None = None,
    editing: EditOptions | None = None,
    calibration: CalibrationOptions | None = None,
) -> LanderPosition:
    """Fit a lander's position to its delays, ranges and Doppler, calibrated by any quasars among them.

    Parameters
    ----------
    observations : Observations
    network : Network
        Both as `load_observations` or a `Campaign` gives them.
    site : delaymodel.LunarSite
        It has the lander's name, and is the first guess and the value of the constraint.
    options : LanderOptions, optional
    editing : EditOptions, optional
    calibration : CalibrationOptions, optional

    Returns
    -------
    LanderPosition

    Examples
    --------
    >>> import math
    >>> from positioning import Campaign, LanderOptions, locate_lander
    >>> campaign = Campaign("lander.yaml")
    >>> observations, network = campaign.draw().observations, campaign.network
    >>> truth = network.target("CE3")
    >>> position = locate_lander(observations, network, truth, LanderOptions(delta_dor=True))
    >>> math.dist(position.site.position_m, truth.position_m) < 10
    True
    """
    options = options or LanderOptions()
    editing = editing or EditOptions()
    site = in_frame(site, network, "mean-earth")
    if is_finished_delta_dor(observations, network):
        options = replace(options, calibrated=True, delta_dor=False)
    elif options.calibrated:
        network = network.in_vacuum()
    network = network.with_targets(site)
    lander, quasars = _select(observations, network, site.name, options)
    model = SiteModel(lander, network, site, _LINEAR_M)
    lander = cut(lander, model.prediction, editing)
    lander = allow_for_turbulence(lander, model.prediction.elevation_rad, 1e-12 * editing.rate_troposphere_ps_s)
    _check_ranges(lander, model.prediction.value)
    lander = reject_open_triangles(lander, lander.value - model.prediction.value, editing.closure_ns)
    if options.weights == "equal":
        lander = _equally_weighted(lander)
    carried = Calibration(lander)
    if not options.calibrated:
        settings = calibration or CalibrationOptions()
        carried = calibrate(lander, model.prediction, quasars, network, editing, settings, options.delta_dor)
    lander = carried.observations
    require_some(lander, f"observation of {site.name}")

    middle = lander.origin + float(lander.seconds[lander.good].mean())
    constraint = site_constraint(site, network, middle, options)
    problem = LanderProblem(site, model, carried, constraint, options)
    note_if_held(lander, options.frequency_sigma_hz, "--frequency-sigma-hz estimates it")
    cycles = problem.settle_cycles()
    weigh = (helmert if options.weights == "helmert" else common_factor)(lander)
    fit = refine(lander, problem.solve, weigh, editing.outlier_sigmas)
    if earth_elevation(placed(site, fit.solution.vector(AXES)), network, middle) < _HIDDEN_DEG:
        raise DivergenceError("the fit ends on the far side of the Moon; check --site, or start from 0,0")
    shares = problem.covariance.fit_shares(fit.solution, lander.good)
    if any(found.share for found in shares):
        fit = refine(lander, problem.solve, weigh, editing.outlier_sigmas, resume=fit)
    cycles.check_near(fit.solution.vector(AXES), site.position_m, REACH_M)
    warn_of_scatter(fit)
    cycles.warn(site.name, "add scans or rates, or say how good the site is with --site-sigma-m")

    model.linear_m = math.inf  # the test of the constraint needs no more than the tangent
    return LanderPosition(
        site=placed(site, fit.solution.vector(AXES)),
        covariance=cycles.widened(fit.solution.covariance_of(AXES)),
        a_priori=site,
        options=options,
        fit=fit,
        calibration=carried,
        shares=shares,
        cycles=cycles,
        free_misclosure_m=_test_constraint(problem, fit, options),
    )


def _select(
    observations: Observations, network: Network, name: str, options: LanderOptions
) -> tuple[Observations, Observations]:
    """The lander's observations and the quasars', in one band."""
    unwanted = {"group": [PHASE], "phase": [DELAY], "both": []}[options.observable]
    own = np.strings.upper(observations.source) == name.upper()
    own &= ~observations.is_kind(SAME_BEAM, SAME_BEAM_RATE, *unwanted)
    of_quasars = network.of_quasars(observations)
    observations = one_band(observations, own)
    lander = observations.where(own)
    quasars = observations.where(of_quasars)
    require_some(lander, f"{options.observable} delay or range of {name}".removeprefix("both "))
    if not (options.calibrated or len(quasars) or lander.is_kind(*RANGES).all()):
        raise InputError(
            f"there are no quasar delays to calibrate those of {name}; add some, or pass --calibrated if clocks "
            "and media are already out of the delays"
        )
    return lander, quasars


def require_some(observations: Observations, what: str) -> None:
    if not observations.good.any():
        counts = Counter(observations.reason.tolist()).most_common(4)
        why = ": " + ", ".join(f"{count} with '{reason}'" for reason, count in counts) if counts else ""
        raise InputError(f"there is no usable {what}{why}")


def _check_ranges(lander: Observations, computed: FloatArray) -> None:
    if (ranges := lander.good & (lander.kind == RANGE) & np.isnan(lander.ambiguity)).any():
        ratio = float(np.median(lander.value[ranges] / computed[ranges]))
        if abs(ratio - 1) > 0.1:
            advice = (
                "leave --round-trip out" if ratio < 1 else "if they are the whole light path, pass --round-trip"
            )
            raise InputError(f"the ranges are {ratio:.3g} times the distance to the Moon; {advice}")


def _equally_weighted(lander: Observations) -> Observations:
    sigma = lander.sigma.copy()
    for rows in groups(lander.kind, among=lander.good):
        sigma[rows] = np.sqrt(np.mean(sigma[rows] ** 2))
    return replace(lander, sigma=sigma)


def warn_of_scatter(fit: Fit) -> None:
    used = fit.solution.used
    if (
        scatter := math.sqrt(np.mean((fit.solution.residual[used] / fit.observations.sigma[used]) ** 2))
    ) > _SUSPICIOUS_SCATTER:
        note(f"the residuals are {scatter:,.0f} times the stated errors; the uncertainties are raised to match")


def _test_constraint(problem: LanderProblem, fit: Fit, options: LanderOptions) -> tuple[float, float] | None:
    if not problem.constraint:
        return None
    try:
        free = problem.solve(fit.solution.sigma, fit.solution.values, constrained=False)
    except (UndeterminedError, DivergenceError):
        return None
    tie = problem.constraint(free.values)
    direction = tie.partials[0].matrix[0]
    excess = -float(tie.residual[0])
    sigma = math.sqrt(direction @ free.covariance_of(AXES) @ direction)
    if abs(excess) > CONFLICT_SIGMAS * math.hypot(sigma, options.constraint_sigma_m):
        note(
            f"the observations alone put the {options.constraint} {excess:+,.1f} ± {sigma:,.1f} m from that of "
            "the a priori site; check --site, or use --constraint none"
        )
    return excess, sigma
