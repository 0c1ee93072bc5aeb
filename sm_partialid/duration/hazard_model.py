"""What the models of a duration itself share: their options, checks and parameter names."""

from typing import Any

import numpy as np

from sm_partialid._data import CensoredModel, checks
from sm_partialid._data.columns import count_rows
from sm_partialid._data.options import check_parameter_count, check_positive
from sm_partialid._typing import PerRow
from sm_partialid.duration.families import LinearBaseline, Step, make_baseline, make_frailty

_ROW_LABELS = {"weights": "Weights"}


class DurationModel(CensoredModel):
    """Positive durations, perhaps rounded up to a ``resolution`` and censored at ``max_time``.

    Attributes
    ----------
    resolution, max_time : float or None
        The width of a recorded period, and the time at which longer spells are censored.
    durations, completed : ndarray
        The outcome and its status after that cap. ``endog`` and ``rows`` keep what the user gave.
    constant : ndarray or None
        The coefficients that make the design sum to 1, if any do.
    param_names : list of str
        The design's columns, then the model's other parameters.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        missing: str,
        resolution: float | None,
        max_time: float | None,
        **row_arguments: PerRow,
    ) -> None:
        self.resolution = None if resolution is None else check_positive(resolution, "resolution")
        self.max_time = None if max_time is None else check_positive(max_time, "max_time")
        super().__init__(endog, exog, missing, **row_arguments)
        checks.check_durations(self.endog, repr(self.endog_names))
        self.constant = checks.constant_combination(self.exog)
        self.durations = self.endog
        self.completed = self.rows.get("status", np.ones(self.nobs, dtype=bool))
        if self.max_time is not None:
            self._censor_at(self.max_time)

    def _name_parameters(self, others: list[str]) -> None:
        self.param_names = checks.parameter_names(self.exog_names, others)
        check_parameter_count(len(self.param_names))
        self.data.param_names = self.param_names

    def _censor_at(self, cap: float) -> None:
        late = self.endog > cap
        if self.resolution is not None:
            # Such a spell may have ended before the cap, so it cannot be called censored there.
            astride = late & self.completed & (self.endog - self.resolution < cap - 1e-6 * self.resolution)
            if astride.any():
                raise ValueError(
                    f"max_time={cap:g} falls inside the recorded period of {count_rows(astride.sum())} of "
                    f"{self.endog_names!r}. Put it at the end of a period, such as "
                    f"{self.endog[astride].min():g}."
                )
        self.durations, self.completed = np.minimum(self.endog, cap), self.completed & ~late
        if not self.completed.any():
            raise ValueError(
                f"max_time={cap:g} leaves no completed spell in {count_rows(self.nobs)} of "
                f"{self.endog_names!r}. Raise it, and give it in the duration's unit."
            )

    def sample_facts(self) -> list[tuple[str, str]]:
        """The lines about the sample that open every summary, with the counts after ``max_time``."""
        return self._facts(self.completed)

    def family_facts(self) -> list[tuple[str, str]]:
        """The lines of a summary that describe the model."""
        given = (("Resolution", self.resolution), ("Max. time", self.max_time))
        return [(label, f"{value:g}") for label, value in given if value is not None]

    def specification(self) -> dict[str, str]:
        """The options that could differ between two models of the same spells, as short texts by label."""
        given = {
            role: name.partition("=")[2].strip("'\"") or "given" for role, name in self.row_names.items()
        }
        labels = dict(self.family_facts())
        labels |= {label: given[role] for role, label in _ROW_LABELS.items() if role in given}
        if "groups" in given:
            labels["Clusters"] = f"{self.rows['groups'].max() + 1:,} ({given['groups']})"
        return labels

    def _options(self) -> dict[str, Any]:
        return {"resolution": self.resolution, "max_time": self.max_time}


class HazardModel(DurationModel):
    """Durations whose integrated hazard is Lambda(t) exp(x'beta), times a frailty.

    A censored y means T > y. A completed y means T = y, or T in (y - resolution, y], or, for the step
    baseline, that T is the last break at or before y.

    Attributes
    ----------
    baseline, frailty : Baseline, Frailty
        The families. If the design spans a constant, the first piece's level is 1.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: PerRow = None,
        *,
        baseline: str = "weibull",
        breaks: Any = None,
        frailty: str | None = "gamma",
        resolution: float | None = None,
        max_time: float | None = None,
        groups: PerRow = None,
        weights: PerRow = None,
        missing: str = "drop",
    ) -> None:
        self.frailty = make_frailty(frailty)
        super().__init__(
            endog, exog, missing, resolution, max_time, status=status, groups=groups, weights=weights
        )
        self.baseline = make_baseline(baseline, breaks, self.constant is not None)
        self._family_names = {"baseline": baseline, "frailty": frailty}
        self._name_parameters(self.baseline.names + self.frailty.names)
        if isinstance(self.baseline, Step):
            self._check_first_step(self.baseline.breaks[0])

    def _check_first_step(self, first: float) -> None:
        if early := np.count_nonzero(self.completed & (self.durations < first)):
            raise ValueError(
                f"{self.endog_names!r} ends before the first break ({first:g}) in {count_rows(early)}, which "
                f"the step baseline rules out. Start breaks= at {self.durations[self.completed].min():g}."
            )

    def family_facts(self) -> list[tuple[str, str]]:
        """The lines of a summary that describe the model."""
        facts = [(role.capitalize(), name or "none") for role, name in self._family_names.items()]
        return facts + super().family_facts()

    def specification(self) -> dict[str, str]:
        """The options that could differ between two models of the same spells, as short texts by label."""
        labels = super().specification()
        if isinstance(self.baseline, LinearBaseline):
            breaks = [f"{value:g}" for value in self.baseline.breaks]
            shown = breaks if len(breaks) <= 4 else [f"{len(breaks)} breaks", f"{breaks[0]} to {breaks[-1]}"]
            labels["Baseline"] += f" ({', '.join(shown)})"
        return labels

    def _options(self) -> dict[str, Any]:
        breaks = self.baseline.breaks if isinstance(self.baseline, LinearBaseline) else None
        return {**super()._options(), **self._family_names, "breaks": breaks}
