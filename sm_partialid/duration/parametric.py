"""A duration model with a likelihood: its parameters, the likelihood's methods, and predictions."""

from typing import Any, ClassVar

import numpy as np

from sm_partialid._typing import Bools, Floats
from sm_partialid.duration.families import Baseline
from sm_partialid.duration.hazard_model import DurationModel
from sm_partialid.duration.likelihood import Law, Likelihood, Spells
from sm_partialid.duration.prediction import predict


class ParametricModel(DurationModel):
    """A law for the duration, with censoring independent of it.

    A subclass names its ``baseline`` and its ``law``, and says how its parameters map to ``theta``, those of
    :class:`Likelihood`.
    """

    baseline: Baseline
    law: Law
    _default_censored_at: ClassVar[str] = "end"
    _refused: ClassVar[dict[str, str]] = dict.fromkeys(
        ("entry", "lower", "shared", "independent"), "its likelihood has no such term."
    )

    def _swap(self, values: Floats) -> tuple[Floats, Floats]:
        """Parameters as theta, or theta as parameters (the map is its own inverse), with the Jacobian."""
        return values, np.eye(len(values))

    def _swap_curvature(self, params: Floats, gradient: Floats) -> Floats:
        """The Hessians of ``_swap``'s entries, summed with the weights in ``gradient``."""
        return np.zeros((len(params),) * 2)

    def spells(self) -> Spells:
        """The range in which each duration is known to lie."""
        y, weights = self.durations, self.rows.get("weights", np.ones(self.nobs))
        start = np.where(self.completed, self.floor, (self.floor + y) / 2)
        return Spells(start, np.where(self.completed, y, np.inf), weights)

    def _likelihood(self) -> Likelihood:
        return Likelihood(self.exog, self.spells(), self.baseline)

    def is_positive(self) -> Bools:
        """Which parameters must be above 0."""
        position = np.arange(len(self.param_names)) - self.exog.shape[1]
        return (position >= 0) & (position < len(self.baseline.names))

    def is_variance(self) -> Bools:
        """Which parameter is a frailty variance, and so may be 0 but no less."""
        last = np.arange(len(self.param_names)) == len(self.param_names) - 1
        return last & (self.law.names == ["frailty_var"])

    def _checked(self, params: Any, name: str = "params") -> Floats:
        names = self.param_names
        if hasattr(params, "keys"):
            labels = list(params.keys())
            if set(labels) != set(names):
                raise ValueError(f"{name} must be labelled {names}; got {labels}.")
            params = [params[label] for label in names]
        values = np.array(params, dtype=float)
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise ValueError(f"{name} must be {len(names)} finite numbers, for {names}.")
        outside = (self.is_positive() & (values <= 0)) | (self.is_variance() & (values < 0))
        if outside.any():
            raise ValueError(f"{name} gives {names[np.argmax(outside)]!r} a value that is not positive.")
        return values

    def loglike(self, params: Any) -> float:
        """The log-likelihood at ``params``, from the density of the duration itself."""
        return self._likelihood().total(self._swap(self._checked(params))[0], self.law)[0]

    def loglikeobs(self, params: Any) -> Floats:
        """Each row's term of ``loglike``, times its weight."""
        return self._likelihood().by_row(self._swap(self._checked(params))[0], self.law)[0]

    def score(self, params: Any) -> Floats:
        """The gradient of ``loglike``."""
        theta, jacobian = self._swap(self._checked(params))
        return self._likelihood().total(theta, self.law)[1] @ jacobian

    def score_obs(self, params: Any) -> Floats:
        """The gradient of ``loglikeobs``: rows by parameters."""
        theta, jacobian = self._swap(self._checked(params))
        return self._likelihood().by_row(theta, self.law)[1] @ jacobian

    def hessian(self, params: Any) -> Floats:
        """The second derivatives of ``loglike``."""
        params = self._checked(params)
        theta, jacobian = self._swap(params)
        _, gradient, hessian = self._likelihood().total(theta, self.law)
        return jacobian.T @ hessian @ jacobian + self._swap_curvature(params, gradient)

    def predict(self, params: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Predictions at ``params``; the other arguments are those of the results' ``predict``."""
        theta, _ = self._swap(self._checked(params))
        return predict(self.baseline, self.law, theta, *self.new_exog(exog), *args, **kwargs)
