"""Baseline hazards and frailty laws of the mixed proportional hazard model.

With z = Lambda(t) exp(x'beta), survival is exp(-H(z)), where the frailty law gives H.
"""

from typing import Any, ClassVar

import numpy as np

from sm_partialid._data.options import check_choice, check_parameter_count, check_times
from sm_partialid._typing import Floats


class Baseline:
    """An integrated hazard Lambda(t) with positive parameters, called ``names``."""

    names: list[str]

    def log_cumulative(self, t: Floats, params: Floats) -> Floats:
        """log Lambda(t); -inf where Lambda is 0."""
        raise NotImplementedError


class Weibull(Baseline):
    """Lambda(t) = t ** shape."""

    def __init__(self) -> None:
        self.names = ["shape"]

    def log_cumulative(self, t: Floats, params: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return params[0] * np.log(t)


class LinearBaseline(Baseline):
    """Lambda(t) = exposure(t) @ levels. If ``normalized``, the first level is 1 and is no parameter."""

    def __init__(self, breaks: Floats, normalized: bool) -> None:
        self.breaks = breaks
        self.normalized = normalized
        self.names = self.piece_names()[normalized:]

    def piece_names(self) -> list[str]:
        """A name for every piece, the normalised one included."""
        raise NotImplementedError

    def exposure(self, t: Floats) -> Floats:
        """Each piece's share in Lambda(t) for a level of 1, along a new last axis."""
        raise NotImplementedError

    def levels(self, params: Floats) -> Floats:
        """Every piece's level, the normalised one included."""
        return np.r_[1.0, params] if self.normalized else params

    def log_cumulative(self, t: Floats, params: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.exposure(t) @ self.levels(params))


class Piecewise(LinearBaseline):
    """A constant hazard on (0, b1], (b1, b2], ..., (bK, inf)."""

    def piece_names(self) -> list[str]:
        starts, ends = np.r_[0.0, self.breaks], [f"{b:.10g}]" for b in self.breaks] + ["inf)"]
        return [f"hazard({start:.10g}, {end}" for start, end in zip(starts, ends, strict=True)]

    def exposure(self, t: Floats) -> Floats:
        starts = np.r_[0.0, self.breaks]
        return np.clip(np.asarray(t)[..., None] - starts, 0.0, np.r_[np.diff(starts), np.inf])


class Step(LinearBaseline):
    """An integrated hazard that jumps at each break and is flat between them."""

    def piece_names(self) -> list[str]:
        return [f"step({b:.10g})" for b in self.breaks]

    def exposure(self, t: Floats) -> Floats:
        return (np.asarray(t)[..., None] >= self.breaks).astype(float)


class Frailty:
    """No frailty: H(z) = z. Subclasses have mean 1 and a variance, and tend to this as it goes to 0."""

    names: ClassVar[list[str]] = []
    code = 0  # the law's number in _cy/mph_survival.h

    def cumulative_hazard(self, log_z: Floats, variance: float) -> Floats:
        """H(z), which is minus the log of survival."""
        with np.errstate(over="ignore"):
            return np.exp(log_z)

    def survival(self, log_z: Floats, variance: float) -> Floats:
        """exp(-H(z))."""
        return np.exp(-self.cumulative_hazard(log_z, variance))

    def log_z_at(self, cumulative_hazard: Floats, variance: float) -> Floats:
        """The inverse of ``cumulative_hazard``."""
        return np.log(cumulative_hazard)


class Gamma(Frailty):
    """H(z) = log(1 + v z) / v."""

    names: ClassVar[list[str]] = ["frailty_var"]
    code = 1

    def cumulative_hazard(self, log_z: Floats, variance: float) -> Floats:
        if variance == 0:
            return super().cumulative_hazard(log_z, variance)
        return np.logaddexp(0.0, log_z + np.log(variance)) / variance

    def log_z_at(self, cumulative_hazard: Floats, variance: float) -> Floats:
        if variance == 0:
            return np.log(cumulative_hazard)
        scaled = variance * cumulative_hazard
        return scaled + np.log(-np.expm1(-scaled) / variance)


class InverseGaussian(Frailty):
    """H(z) = (sqrt(1 + 2 v z) - 1) / v."""

    names: ClassVar[list[str]] = ["frailty_var"]
    code = 2

    def cumulative_hazard(self, log_z: Floats, variance: float) -> Floats:
        z = np.exp(np.minimum(log_z, 600.0))
        return 2 * z / (1 + np.sqrt(1 + 2 * variance * z))

    def log_z_at(self, cumulative_hazard: Floats, variance: float) -> Floats:
        return np.log(cumulative_hazard) + np.log1p(variance * cumulative_hazard / 2)


_FRAILTIES = {"gamma": Gamma, "inverse-gaussian": InverseGaussian, None: Frailty}
_LINEAR_BASELINES = {"piecewise": Piecewise, "step": Step}


def make_frailty(name: str | None) -> Frailty:
    """The frailty law that the user named."""
    return _FRAILTIES[check_choice(name, "frailty", _FRAILTIES)]()


def make_baseline(name: str, breaks: Any, has_constant: bool) -> Baseline:
    """The baseline that the user named. A constant in the design takes the place of the first level."""
    check_choice(name, "baseline", ("weibull", *_LINEAR_BASELINES))
    if name == "weibull":
        if breaks is not None:
            raise ValueError('breaks= has no meaning for the Weibull baseline. Pass baseline="piecewise".')
        return Weibull()
    if breaks is None:
        raise ValueError(f"baseline={name!r} needs breaks=, the durations at which the hazard changes.")
    breaks = check_times(breaks, "breaks")
    check_parameter_count(len(breaks))
    if np.any(np.diff(breaks) <= 0):
        raise ValueError("breaks must increase strictly. Sort them and drop repeats.")
    return _LINEAR_BASELINES[name](breaks, has_constant)
