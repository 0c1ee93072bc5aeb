"""The fitted quantiles and their bootstrap draws, which the results of one call to ``fit`` share."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sm_partialid._cy.simplex import Outcome
from sm_partialid._saving import Persistent
from sm_partialid._typing import Bools, Floats
from sm_partialid.exceptions import ConvergenceWarning, IdentificationWarning, warn
from sm_partialid.quantile.data import QuantileData
from sm_partialid.quantile.estimators import bootstrap, identification
from sm_partialid.quantile.estimators.base import Estimator, Fit, Settings
from sm_partialid.quantile.estimators.methods import ESTIMATORS

# A vertex fits as many rows as there are columns; a share far above that means ties.
_TIED_SHARE = 0.02


class QuantileEstimates(Persistent):
    """``minimisers`` has a row for each quantile; ``params`` is the same, with NaN for the unidentified."""

    def __init__(
        self,
        model: QuantileData,
        method: str,
        settings: dict[str, Any],
        quantiles: Floats,
        n_boot: int,
        seed: int,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self.model, self.method, self.settings = model, method, Settings(**settings)
        self.kind = ESTIMATORS[method]
        self.quantiles, self.n_boot, self.seed = quantiles, n_boot, seed
        self.n_jobs, self.progress = n_jobs, progress

    def _state(self) -> dict[str, Any]:
        arguments = {name: getattr(self, name) for name in ("model", "method", "quantiles", "n_boot", "seed")}
        kept = ("minimisers", "identified", "stalled", "draws", "identified_range")
        return {
            "arguments": arguments | {"settings": self.settings._asdict()},
            "computed": {name: vars(self)[name] for name in kept if name in vars(self)},
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> "QuantileEstimates":
        estimates = cls(**state["arguments"])
        vars(estimates).update(state["computed"])
        return estimates

    @cached_property
    def _solution(self) -> tuple[Estimator, Fit]:
        """The solver's own view of the fit. It is not saved, so a bootstrap after loading finds it again."""
        estimator = self.kind(self.model.sample, self.settings)
        return estimator, estimator.fit(self.quantiles, self.n_jobs, self.progress)

    def estimate(self) -> None:
        """Fit every quantile, and warn of those that have no estimate, or a poor one."""
        estimator, fit = self._solution
        self.minimisers: Floats = estimator.params(fit.coefs)
        self.identified: Bools = fit.outcomes == Outcome.SOLVED
        self.stalled: Bools = fit.outcomes == Outcome.STALLED
        for category, note in self._fit_problems(range(len(self.quantiles))):
            warn(note, category)

    @cached_property
    def params(self) -> Floats:
        return np.where(self.identified[:, None], self.minimisers, np.nan)

    def objective(self, j: int) -> float:
        """The loss at quantile number j."""
        return self.kind.objective(self.model.sample, self.minimisers[j], self.quantiles[j])

    @cached_property
    def identified_range(self) -> tuple[float, float]:
        sample = self.model.sample
        return identification.identified_range(
            self.kind, sample, self.settings, self.quantiles, self.identified
        )

    @property
    def _resampler(self) -> bootstrap.Resampler:
        return bootstrap.Resampler.of(self.model.sample.weights, self.model.clusters, self.seed)

    @cached_property
    def draws(self) -> Floats:
        """Draws by quantiles by columns, with NaN where a draw failed."""
        draws = np.full((self.n_boot, *self.params.shape), np.nan)
        if self.n_boot and self.identified.any():
            estimator, fit = self._solution
            usable = self.identified & (fit.outcomes == Outcome.SOLVED)
            fit = fit.take(usable)
            draws[:, usable] = self._resampler.repeat(
                estimator.refitter(fit),
                self.n_boot,
                estimator.work_per_draw(fit),
                self.n_jobs,
                self.progress,
            )
            failed = int(np.isnan(draws[:, usable, 0]).sum(axis=0).max())
            for category, note in self._resampler.problems(failed, self.n_boot):
                warn(note, category)
        return draws

    def failures(self) -> np.ndarray:
        """The failed draws at each quantile. One with no estimate has no draws to fail."""
        return np.isnan(self.draws[:, :, 0]).sum(axis=0) * self.identified

    def facts(self, shown: Sequence[int]) -> list[tuple[str, str]]:
        """The lines at the top of a summary."""
        facts = [*self.model.sample_facts(), ("Method", self.kind.title), ("Censoring", self.kind.assumption)]
        if self.n_boot:
            facts.append(("Bootstrap draws", f"{self.n_boot:,}"))
            facts.append(("Failed draws", f"{self.failures()[list(shown)].max():,}"))
        return facts

    def specification(self) -> dict[str, str]:
        """What could differ between two fits, but for the quantile."""
        found = {"Method": self.kind.title, **self.model.specification()}
        if self.n_boot:
            found["Bootstrap"] = f"{self.n_boot:,} draws ({self.settings.bootstrap})"
        return found

    def notes(self, shown: Sequence[int]) -> list[str]:
        """What a reader of those quantiles must know."""
        notes = [self.kind.explanation] if self.kind.explanation else []
        notes += [note for _, note in self.problems(shown)]
        failed, by_cluster = int(self.failures()[list(shown)].max()), self.model.clusters is not None
        notes.append(bootstrap.describe(self.n_boot, failed, self.settings.bootstrap, by_cluster))
        if self.n_boot and (tied := [j for j in shown if self._has_ties(j)]):
            notes.append(
                f"Many outcomes are tied with the fit at {self._listed(tied)}, so estimates move in jumps "
                "and standard errors are a poor guide. Prefer percentile intervals."
            )
        return notes

    def problems(self, shown: Sequence[int]) -> list[tuple[type[Warning], str]]:
        """The reasons to distrust those quantiles."""
        failed = int(self.failures()[list(shown)].max())
        return self._fit_problems(shown) + self._resampler.problems(failed, self.n_boot)

    def _listed(self, positions: Any) -> str:
        return identification.list_quantiles(self.quantiles[positions])

    def informative_rows(self, j: int) -> int:
        """How many rows pin down quantile number j."""
        return int(self.kind.informative(self.model.sample, self.minimisers[j]).sum())

    def _has_ties(self, j: int) -> bool:
        sample = self.model.sample
        on_fit = np.abs(sample.y - sample.x @ self.params[j]) <= 1e-10 * np.ptp(sample.y)
        return bool(on_fit.sum() > 2 * sample.x.shape[1] + _TIED_SHARE * len(on_fit))

    def _fit_problems(self, shown: Sequence[int]) -> list[tuple[type[Warning], str]]:
        found: list[tuple[type[Warning], str]] = []
        if stalled := [j for j in shown if self.stalled[j]]:
            note = f"The solver did not settle at {self._listed(stalled)}. Drop nearly collinear columns."
            found.append((ConvergenceWarning, note))
        if missing := [j for j in shown if not (self.identified[j] or self.stalled[j])]:
            found.append((IdentificationWarning, self._explain_unidentified(missing)))
        known = np.array([j for j in shown if self.identified[j]], dtype=int)
        if (weak := known[identification.is_weak(self.kind, self.model.sample, self.params[known])]).size:
            note = (
                f"Censoring leaves under {identification.FEW_ROWS_A_COLUMN} informative rows a coefficient "
                f"at {self._listed(weak)}. Such a fit is barely identified, and its intervals are unreliable."
            )
            found.append((IdentificationWarning, note))
        return found

    def _explain_unidentified(self, missing: list[int]) -> str:
        low, high = self.identified_range
        nearest = min(missing, key=lambda j: abs(self.quantiles[j] - np.nan_to_num(low + high) / 2))
        loose = identification.loose_columns(self.kind, self.model.sample, self.minimisers[nearest])
        names = ", ".join(repr(self.model.exog_names[k]) for k in loose) or "the coefficients"
        note = (
            f"The data do not identify {self._listed(missing)}: censoring leaves too few rows to pin down "
            f"{names}, so there is no estimate. "
        )
        if np.isnan(low):
            return note + "They identify no quantile from 0.01 to 0.99; drop covariates or group rare levels."
        return note + f"They identify quantiles from {low:g} to {high:g}."
