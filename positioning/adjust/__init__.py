"""Weighted least squares with named parameters, priors and constraints. It knows nothing of VLBI.

A problem is a list of `Parameter`s, and a function from their values to `Equations`:

    def observe(values):
        residual = measured - values["offset"] - values["slope"] * times
        return Equations(residual, sigma, [Partials(["offset", "slope"], np.c_[np.ones_like(times), times])])

    solution = adjust([Parameter("offset"), Parameter("slope", 0.0, sigma=10.0)], observe)
"""

from positioning.adjust.normal import Estimability, UndeterminedError
from positioning.adjust.problem import Equations, Parameter, Partials, Prior, Values
from positioning.adjust.solution import Solution
from positioning.adjust.solve import DivergenceError, adjust

__all__ = [
    "DivergenceError",
    "Equations",
    "Estimability",
    "Parameter",
    "Partials",
    "Prior",
    "Solution",
    "UndeterminedError",
    "Values",
    "adjust",
]
