"""The survival distributions, as their cumulative hazard `H` and their log hazard (NICE DSU TSD 14 and 21).

Each takes times `t`, a location `mu` (higher means longer life) and its shapes. The parameters are those of lifelines,
against which they are tested. It has no fitter that takes an offset or a background hazard.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, gammainc, gammaincc, gammaln, log_expit, log_ndtr

from ceitr_core.common import Array
from ceitr_core.settings import AUTO, LIFE_TABLE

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


def _cure_cumulative(t: Array, mu: Array, log_sigma: float, logit_cured: float) -> Array:
    """`S = π + (1 − π) × Weibull survival`, where π is the proportion cured."""
    return -np.logaddexp(log_expit(logit_cured), log_expit(-logit_cured) - np.exp(_standard(t, mu, log_sigma)))


def _cure_log_hazard(t: Array, mu: Array, log_sigma: float, logit_cured: float) -> Array:
    w = _standard(t, mu, log_sigma)
    log_density = log_expit(-logit_cured) + w - np.exp(w) - log_sigma - np.log(t)
    return log_density + _cure_cumulative(t, mu, log_sigma, logit_cured)


def spline(knots: Array) -> Distribution:
    """Royston and Parmar's: `log H` is a natural cubic spline in log time. `knots` are log times, the two ends too."""
    first, *inner, last = knots

    def basis(x: Array, derivative: bool) -> list[Array]:
        def power(knot: float) -> Array:
            beyond = np.maximum(x - knot, 0)
            return beyond**2 * (3 if derivative else beyond) / (last - first) ** 2

        weights = [(last - knot) / (last - first) for knot in inner]
        cubics = [power(k) - w * power(first) - (1 - w) * power(last) for k, w in zip(inner, weights, strict=True)]
        return [np.ones_like(x) if derivative else x, *cubics]

    def log_cumulative(t: Array, mu: Array, *gammas: float) -> Array:
        return np.dot(gammas, basis(np.log(t), False)) - mu

    def log_hazard(t: Array, mu: Array, *gammas: float) -> Array:
        return np.log(np.dot(gammas, basis(np.log(t), True)) / t) + log_cumulative(t, mu, *gammas)

    return Distribution("Spline", lambda *given: np.exp(log_cumulative(*given)), log_hazard, (1.0, *[0.0] * len(inner)))


FAMILIES = {
    "exponential": Distribution("Exponential", lambda t, mu: t * np.exp(-mu), lambda t, mu: 0 * t - mu),
    "weibull": _on_log_time("Weibull", np.exp, lambda w: w - np.exp(w)),
    "gompertz": Distribution(
        "Gompertz", lambda t, mu, rise: t * np.exp(-mu) * exprel(rise * t), lambda t, mu, rise: rise * t - mu, (0.0,)
    ),
    "lognormal": _on_log_time("Log-normal", lambda w: -log_ndtr(-w), lambda w: -(w**2 + np.log(2 * np.pi)) / 2),
    "loglogistic": _on_log_time("Log-logistic", lambda w: -log_expit(-w), lambda w: log_expit(w) + log_expit(-w)),
    "gengamma": _on_log_time("Generalised gamma", _gamma_cumulative, _gamma_log_density, 0.5),
    "cure": Distribution("Mixture cure", _cure_cumulative, _cure_log_hazard, (0.0, -1.0)),
    "spline": spline(np.array([-1.0, 0.0])),  # each fit places its own knots
}
NO_EXCESS = Distribution("Life table", lambda t: 0 * t, lambda t: np.full_like(t, -np.inf))
"""Nobody dies but as the life table says, so there is nothing to fit."""

TITLES = {AUTO: "Average by AIC", **{name: each.title for name, each in FAMILIES.items()}, LIFE_TABLE: NO_EXCESS.title}
"""For each choice of `Settings.extrapolate`."""
