"""The six survival distributions, as their cumulative hazard `H` and their log hazard.

Each takes times `t`, a location `mu` (higher means longer life) that broadcasts against them, and its shapes.
The parameters are those of lifelines, against which they are tested. Its regression fitters would take many times
as long as the rest of an analysis, and cannot shrink each coefficient by its own amount.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, gammainc, gammaincc, gammaln, log_expit, log_ndtr

from ceitr_core.common import Array

_NEAR_LOGNORMAL = 0.02
_Curve = Callable[..., Array]


@dataclass(frozen=True)
class Distribution:
    """`start` holds a first guess at each shape."""

    title: str
    cumulative_hazard: _Curve
    log_hazard: _Curve
    start: tuple[float, ...] = ()


def _standard(t: Array, mu: Array, log_sigma: float) -> Array:
    return (np.log(t) - mu) / np.exp(log_sigma)


def _on_log_time(title: str, cumulative: _Curve, log_density: _Curve, *start: float) -> Distribution:
    """A distribution in which `w = (log t − mu) / sigma` has the given cumulative hazard and log density."""

    def cumulative_hazard(t: Array, mu: Array, log_sigma: float, *more: float) -> Array:
        return cumulative(_standard(t, mu, log_sigma), *more)

    def log_hazard(t: Array, mu: Array, log_sigma: float, *more: float) -> Array:
        w = _standard(t, mu, log_sigma)
        return log_density(w, *more) + cumulative(w, *more) - log_sigma - np.log(t)

    return Distribution(title, cumulative_hazard, log_hazard, (0.0, *start))


def _through_zero(curve: _Curve) -> _Curve:
    """The generalised gamma is log-normal at q = 0, where its formulas divide by zero: near there, interpolate."""

    def smooth(w: Array, q: float) -> Array:
        if abs(q) >= _NEAR_LOGNORMAL:
            return curve(w, q)
        above = (1 + q / _NEAR_LOGNORMAL) / 2
        return above * curve(w, _NEAR_LOGNORMAL) + (1 - above) * curve(w, -_NEAR_LOGNORMAL)

    return smooth


@_through_zero
def _gamma_cumulative(w: Array, q: float) -> Array:
    survival = (gammaincc if q > 0 else gammainc)(q**-2, np.exp(np.minimum(q * w, 600)) / q**2)
    return -np.log(np.maximum(survival, 1e-300))


@_through_zero
def _gamma_log_density(w: Array, q: float) -> Array:
    shape = q**-2
    return np.log(abs(q)) + shape * (np.log(shape) + q * w - np.exp(np.minimum(q * w, 600))) - gammaln(shape)


FAMILIES = {
    "exponential": Distribution("Exponential", lambda t, mu: t * np.exp(-mu), lambda t, mu: 0 * t - mu),
    "weibull": _on_log_time("Weibull", np.exp, lambda w: w - np.exp(w)),
    "gompertz": Distribution(
        "Gompertz", lambda t, mu, rise: t * np.exp(-mu) * exprel(rise * t), lambda t, mu, rise: rise * t - mu, (0.0,)
    ),
    "lognormal": _on_log_time("Log-normal", lambda w: -log_ndtr(-w), lambda w: -(w**2 + np.log(2 * np.pi)) / 2),
    "loglogistic": _on_log_time("Log-logistic", lambda w: -log_expit(-w), lambda w: log_expit(w) + log_expit(-w)),
    "gengamma": _on_log_time("Generalised gamma", _gamma_cumulative, _gamma_log_density, 0.5),
}
