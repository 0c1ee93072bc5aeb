"""The base of the two maximum likelihood models: the likelihood's methods, and ``fit``."""

from typing import Any, ClassVar

import numpy as np

from sm_partialid._data.columns import count_rows
from sm_partialid._data.options import check_choice, check_count
from sm_partialid._typing import Bools, Floats
from sm_partialid.duration.families import Baseline
from sm_partialid.duration.hazard_model import DurationModel
from sm_partialid.duration.likelihood import Law, Likelihood, Spells
from sm_partialid.duration.newton import Maximum
from sm_partialid.duration.prediction import predict
from sm_partialid.duration.results import LikelihoodResults
from sm_partialid.duration.search import Search


class MaximumLikelihoodModel(DurationModel):
    """A duration model fitted under independent censoring.

    A subclass names its ``baseline``, its ``law`` and the simpler laws nested in it, and says how its
    parameters map to ``theta``, those of :class:`Likelihood`.
    """

    baseline: Baseline
    law: Law
    _results_class: ClassVar[type[LikelihoodResults]]

    def _nested_laws(self) -> dict[str, Law]:
        """The special cases that fix the law's parameter."""
        raise NotImplementedError

    def _climb(self, search: Search, nested: dict[str, Maximum], maxiter: int) -> list[Maximum]:
        """Local maxima of the full model, reached from the special cases' estimates."""
        raise NotImplementedError

    def _swap(self, values: Floats) -> tuple[Floats, Floats]:
        """Parameters as theta, or theta as parameters (the map is its own inverse), with the Jacobian."""
        return values, np.eye(len(values))

    def _swap_curvature(self, params: Floats, gradient: Floats) -> Floats:
        """The Hessians of ``_swap``'s entries, summed with the weights in ``gradient``."""
        return np.zeros((len(params),) * 2)

    def _spells(self) -> Spells:
        y, weights = self.durations, self.rows.get("weights", np.ones(self.nobs))
        start = np.where(self.completed, np.maximum(y - (self.resolution or 0.0), 0.0), y)
        return Spells(start, np.where(self.completed, y, np.inf), weights)

    def _likelihood(self) -> Likelihood:
        return Likelihood(self.exog, self._spells(), self.baseline)

    def _positive(self) -> Bools:
        """Which parameters must be above 0."""
        position = np.arange(len(self.param_names)) - self.exog.shape[1]
        return (position >= 0) & (position < len(self.baseline.names))

    def _is_variance(self) -> Bools:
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
        outside = (self._positive() & (values <= 0)) | (self._is_variance() & (values < 0))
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

    def fit(self, start_params: Any = None, *, cov_type: str | None = None, maxiter: int = 200) -> Any:
        """Maximise the likelihood.

        Parameters
        ----------
        start_params : array_like, Series or dict, optional
            Where to start. By default the search starts from the fits of the model's special cases.
        cov_type : {"nonrobust", "robust", "cluster"}, optional
            The default is "cluster" if the model has ``groups``, else "robust" if it has ``weights``, else
            "nonrobust". Under "nonrobust" a weight counts as that many identical rows.
        maxiter : int
            The most Newton steps from each start.

        Returns
        -------
        MixedPropHazardResults or GenGammaAFTResults
            The estimates. A fit that did not converge, or that ended on a boundary, also warns.
        """
        cov_type, maxiter = self._covariance_type(cov_type), check_count(maxiter, "maxiter")
        spells = self._spells()
        if not spells.weights[self.completed].any():
            raise ValueError(
                f"All {count_rows(self.completed.sum())} with a completed spell have zero weight. Correct "
                f"{self.row_names['weights']}."
            )
        search = Search(self.exog, spells, self.durations, self.baseline, self.constant)
        start = None
        if start_params is not None:
            start = search.point_at(self._swap(self._checked(start_params, "start_params"))[0], self.law)
        nested = {
            name: search.maximize(law, search.start, maxiter) for name, law in self._nested_laws().items()
        }
        if start is None and nested:
            maxima = self._climb(search, nested, maxiter)
        else:
            maxima = [search.maximize(self.law, search.start if start is None else start, maxiter)]
        best = max(maxima, key=lambda found: found.value + 1e-6 * found.converged)
        if not np.isfinite(best.value):
            raise ValueError(
                "The likelihood is zero or undefined where the search starts. Check start_params, and that "
                "resolution= is in the duration's unit."
            )

        theta, by_point = search.theta_at(best.point, self.law)
        params, by_theta = self._swap(theta)
        jacobian = by_theta @ by_point
        curvature = search.curvature(best, self.law, cov_type, self.rows.get("groups"))
        along_flat = np.linalg.norm(jacobian @ curvature.flat, axis=1)
        loose = along_flat > 1e-5 * np.linalg.norm(jacobian, axis=1)
        cov = jacobian @ curvature.chosen @ jacobian.T
        unknown = loose | (not curvature.is_peak)
        cov[unknown, :] = cov[:, unknown] = np.nan
        results = self._results_class(
            self,
            params=params,
            cov=(cov + cov.T) / 2,
            cov_type=cov_type,
            llf=best.value * search.weight,
            nested_llf={
                name: found.value * search.weight if found.converged else np.nan
                for name, found in nested.items()
            },
            design_effect=np.nan if unknown[-1] else curvature.chosen[-1, -1] / curvature.nonrobust[-1, -1],
            settled=best.converged and curvature.is_peak,
            iterations=best.iterations,
            loose=[name for name, flag in zip(self.param_names, loose, strict=True) if flag],
        )
        results._warn()
        return results

    def _covariance_type(self, cov_type: str | None) -> str:
        check_choice(cov_type, "cov_type", (None, "nonrobust", "robust", "cluster"))
        if cov_type == "cluster" and "groups" not in self.rows:
            raise ValueError('cov_type="cluster" needs clusters. Build the model with groups=.')
        default = "cluster" if "groups" in self.rows else "robust" if "weights" in self.rows else "nonrobust"
        return cov_type or default

    def predict(self, params: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Predictions at ``params``; the other arguments are those of the results' ``predict``."""
        theta, _ = self._swap(self._checked(params))
        return predict(self, theta, exog, *args, **kwargs)
