"""Triangles of baselines. Whatever belongs to a station cancels around one, a wrong source position too."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import spsolve

from positioning.editing.scatter import robust_scatter
from positioning.observations import DELAY, PHASE, Observations
from vlbicore.arrays import BoolArray, FloatArray, IntArray

_LIMIT_S = 1e-9  # Zhang (2019), section 8.2
_SIGMAS = 4.0
_ENOUGH = 30  # closures, to tell their scatter
_SIGNIFICANCE = 0.001


@dataclass(frozen=True, eq=False)
class Triangle:
    """Three stations. `rows` is [scan, 3], and a closure is the sum of those rows times their signs."""

    baselines: tuple[str, ...]
    rows: IntArray
    signs: FloatArray

    def closures(self, values: FloatArray) -> FloatArray:
        return (self.signs * values[self.rows]).sum(axis=1)


def _scans(observations: Observations) -> IntArray:
    """A number for each wavefront, kind and band."""
    scan = np.zeros(len(observations), dtype=int)
    for column in (observations.seconds, observations.source, observations.kind, observations.band):
        values, index = np.unique(column, return_inverse=True)
        scan = np.unique(scan * len(values) + index, return_inverse=True)[1]
    return scan


def triangles(observations: Observations) -> Iterator[Triangle]:
    """Those of the good group delays."""
    chosen = np.flatnonzero(observations.good & (observations.kind == DELAY))
    delays = observations.where(chosen)
    names, column = np.unique(delays.baseline, return_inverse=True)
    scan, columns = _scans(delays), {name: i for i, name in enumerate(names.tolist())}
    table = np.full((scan.max(initial=0) + 1, len(names)), -1)
    table[scan, column] = chosen
    orientation = observations.orientation
    for a, b, c in combinations(delays.stations, 3):
        sides = f"{a}-{b}", f"{b}-{c}", f"{a}-{c}"
        if all(side in columns for side in sides):
            rows = table[:, [columns[side] for side in sides]]
            if len(rows := rows[(rows >= 0).all(axis=1)]):
                yield Triangle(sides, rows, orientation[rows] * [1, 1, -1])


def reject_open_triangles(
    observations: Observations, residual: FloatArray, limit_ns: float | None
) -> Observations:
    """Reject the delays that are in a triangle that does not close, and in none that does.

    Whole ambiguities are not held against a triangle. With no limit given, it is 1 ns, or four
    standard deviations of the closures where good delays would otherwise fail.
    """
    if limit_ns == 0 or not (found := list(triangles(observations))):
        return observations
    closures = [_wrapped(triangle, observations, residual) for triangle in found]
    sigmas = [np.linalg.norm(observations.sigma[triangle.rows], axis=1) for triangle in found]
    overall = _scatter(np.concatenate(closures) / np.concatenate(sigmas), 1.0)
    failed, passed = np.zeros((2, len(observations)), dtype=bool)
    for triangle, closure, sigma in zip(found, closures, sigmas, strict=True):
        noise = _SIGMAS * sigma * max(_scatter(closure / sigma, overall), overall)
        closes = np.abs(closure) <= (np.maximum(_LIMIT_S, noise) if limit_ns is None else 1e-9 * limit_ns)
        passed[triangle.rows[closes]] = True
        failed[triangle.rows[~closes]] = True
    return observations.reject(failed & ~passed, "closure")


def _wrapped(triangle: Triangle, observations: Observations, residual: FloatArray) -> FloatArray:
    closure, spacing = triangle.closures(residual), np.fmin.reduce(observations.ambiguity[triangle.rows], axis=1)
    return closure - np.nan_to_num(spacing * np.round(closure / spacing))


def _scatter(normalised: FloatArray, otherwise: float) -> float:
    return robust_scatter(normalised - np.median(normalised)) if len(normalised) >= _ENOUGH else otherwise


def shared_errors(
    observations: Observations, residual: FloatArray, sigma: FloatArray, used: BoolArray
) -> tuple[float, FloatArray]:
    """The share of the delays' variance that belongs to stations, and a factor for each sigma that allows for it.

    If errors close, the N(N-1)/2 baselines of a scan hold only N-1 independent ones. With a share s,
    raising each variance by 1 + s(N/2 - 1) gives the weights of the full covariance for like stations.
    The share counts as zero unless an F test finds closures smaller than independent errors would give.
    """
    chosen = np.flatnonzero(used & observations.is_kind(DELAY, PHASE))
    factors = np.ones(len(observations))
    if not len(chosen):
        return 0.0, factors
    delays, normalised = observations.where(chosen), residual[chosen] / sigma[chosen]
    names, station = np.unique([delays.station1, delays.station2], return_inverse=True)
    scan = _scans(delays)
    nodes, ends = np.unique(scan * len(names) + station.reshape(2, -1), return_inverse=True)
    station_freedom = len(nodes) - (scan.max() + 1)
    if (closure_freedom := len(chosen) - station_freedom) <= 0:
        return 0.0, factors

    ends, weights = ends.reshape(2, -1), sigma[chosen].min() / sigma[chosen]
    places = np.tile(np.arange(len(chosen)), 2), ends.ravel()
    design = sparse.csc_array((np.r_[-weights, weights], places))
    normal = design.T @ design
    by_station = design @ spsolve(normal + 1e-9 * sparse.diags_array(normal.diagonal()), design.T @ normalised)
    closing, open_ = (
        np.sum(by_station**2) / station_freedom,
        np.sum((normalised - by_station) ** 2) / closure_freedom,
    )
    if closing <= open_ * stats.f.isf(_SIGNIFICANCE, station_freedom, closure_freedom):
        return 0.0, factors
    share = float(1 - open_ / np.mean(normalised**2))
    stations = np.bincount(ends.ravel())[ends].mean(axis=0) + 1
    factors[chosen] = np.sqrt(1 + share * (stations / 2 - 1))
    return share, factors
