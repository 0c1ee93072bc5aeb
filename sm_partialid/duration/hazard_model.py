"""What the models of a duration itself share: their options, checks and parameter names."""

from typing import Any, ClassVar

import numpy as np

from sm_partialid._data import CensoredModel, checks
from sm_partialid._data.columns import count_rows
from sm_partialid._data.options import check_censored_at, check_parameter_count, check_positive
from sm_partialid._data.rounding import snap
from sm_partialid._typing import Bools, Floats, PerRow
from sm_partialid.duration.clock import Clock
from sm_partialid.duration.families import LinearBaseline, Step, checked_breaks, make_baseline, make_frailty
from sm_partialid.exceptions import DataWarning, warn


class DurationModel(CensoredModel):
    """Positive durations, perhaps rounded up to a ``resolution`` and censored at ``max_time``.

    ``endog`` and ``rows`` keep what the user gave. The times below are cleaned of round-off at the ends of
    periods, at breaks and at ``max_time``, so they may be compared with those exactly.

    Attributes
    ----------
    resolution, max_time : float or None
        The width of a recorded period, and the time at which longer spells are censored.
    censored_at : {"within", "end"} or None
        When in its last period a censored spell was last seen running. None without ``resolution``.
    recorded : ndarray
        The outcome before the cap at ``max_time``.
    durations, completed : ndarray
        The outcome and its status after that cap.
    entry : ndarray
        When each spell came under observation: 0 without ``entry=``, and at most ``max_time``.
    floor : ndarray
        A time, from ``entry`` to ``durations``, that each spell surely reached. A completed spell ended in
        (floor, durations], and a censored one was last seen then; exactly at ``durations`` if they are equal.
    bracketed : ndarray
        The completed spells whose ``floor`` comes from ``lower=``.
    astride : ndarray
        Spells whose interval from ``lower=`` holds ``max_time``. They may have ended before it or after, and
        are not ``completed``.
    independent : ndarray
        The censored spells that ``independent=`` marks, or that surely outlasted ``max_time``.
    observed : ndarray
        False for a spell that entered at or after ``max_time``, which says nothing of the time before it.
    constant : ndarray or None
        The coefficients that make the design sum to 1, if any do.
    param_names : list of str
        The design's columns, then the model's other parameters.
    """

    _default_censored_at: ClassVar[str] = "within"
    _takes_duration: ClassVar[bool] = True

    def __init__(
        self,
        endog: Any,
        exog: Any,
        missing: str,
        resolution: float | None,
        max_time: float | None,
        censored_at: str | None = None,
        breaks: Floats | tuple[()] = (),
        **row_arguments: PerRow,
    ) -> None:
        self.resolution = None if resolution is None else check_positive(resolution, "resolution")
        self.censored_at = check_censored_at(censored_at, self.resolution, self._default_censored_at)
        self.max_time, marks = None, np.asarray(breaks, dtype=float)
        if max_time is not None:
            self.max_time = float(snap(check_positive(max_time, "max_time"), marks))
            marks = np.union1d(marks, [self.max_time])
        self.clock = Clock(marks, self.resolution or 0.0)
        super().__init__(endog, exog, missing, **row_arguments)
        checks.check_durations(self.endog, repr(self.endog_names))
        self.constant = checks.constant_combination(self.exog)
        self._read_spells()
        if self.max_time is not None:
            self._censor_at(self.max_time)

    def _name_parameters(self, others: list[str]) -> None:
        self.param_names = checks.parameter_names(self.exog_names, others)
        check_parameter_count(len(self.param_names))
        self.data.param_names = self.param_names

    def _read_spells(self) -> None:
        none = np.zeros(self.nobs, dtype=bool)
        self.recorded = self.durations = self.floor = y = self.clock.snap(self.endog)
        self.completed = self.rows.get("status", ~none)
        self.independent = self.rows.get("independent", none)
        self.bracketed, self.astride, self.observed = none, none, ~none
        if self.resolution is not None:
            rounded = self.completed | (self.censored_at == "within")
            self.floor = np.where(rounded, self.clock.period_start(y), y)
        if "lower" in self.rows:
            lower = self._checked_lower()
            self.bracketed = self.completed & (lower < y)
            self.floor = np.where(self.bracketed, lower, self.floor)
            self._warn_if_intervals_are_marked_censored()
        self.entry = np.zeros(self.nobs)
        if "entry" in self.rows:
            self.entry = self._checked_entry()
            self.floor = np.maximum(self.floor, self.entry)

    def _checked_lower(self) -> Floats:
        lower = np.where(self.completed & (self.rows["lower"] > -np.inf), self.rows["lower"], 0.0)
        self._refuse_rows(
            "lower", lower < 0, "is negative", "Give 0 for a spell that had ended when it was first seen."
        )
        return self.clock.snap(lower)

    def _warn_if_intervals_are_marked_censored(self) -> None:
        """In lifelines, a spell that ended within an interval has an event flag of 0."""
        lower = self.rows["lower"]
        wide = ~self.completed & (lower > 0) & (lower < self.endog)
        if wide.any() and not self.bracketed.any():
            warn(
                f"{self.row_names['lower']} has no effect: it is below the duration only in censored spells "
                f"({count_rows(wide.sum())}), which are taken to have outlasted the duration. A spell that "
                "ended between lower and the duration is completed, and needs a status of 1.",
                DataWarning,
            )

    def _checked_entry(self) -> Floats:
        entry = self.clock.snap(self.rows["entry"])
        self._refuse_rows(
            "entry",
            entry >= self.recorded,
            f"equals the exit, {self.endog_names!r}, but for round-off",
            "Leave out rows that were never at risk with subset=.",
        )
        return entry

    def _refuse_rows(self, role: str, bad: Bools, fault: str, mend: str) -> None:
        if bad.any():
            first = int(np.argmax(bad))
            raise ValueError(
                f"{self.row_names[role]} {fault} in {count_rows(bad.sum())}, such as row "
                f"{self.row_labels[first : first + 1].tolist()[0]!r} ({role} {self.rows[role][first]:.10g}, "
                f"outcome {self.endog[first]:.10g}). {mend}"
            )

    def _censor_at(self, cap: float) -> None:
        late = self.recorded > cap
        # Such a spell may have ended before the cap, so it cannot be called censored there.
        unsure = late & self.completed & (self.floor < cap)
        if (rounded := unsure & ~self.bracketed).any():
            raise ValueError(
                f"max_time={cap:g} falls inside the recorded period of {count_rows(rounded.sum())} of "
                f"{self.endog_names!r}. Put it at the end of a period, such as "
                f"{self.endog[rounded].min():g}."
            )
        self.astride, self.observed = unsure, self.entry < cap
        self.completed, self.bracketed = self.completed & ~late, self.bracketed & ~late
        self.independent = self.independent | (~self.completed & (self.floor >= cap))
        self.durations, self.floor, self.entry = (
            np.minimum(t, cap) for t in (self.recorded, self.floor, self.entry)
        )
        if not self.completed.any():
            raise ValueError(
                f"max_time={cap:g} leaves no completed spell in {count_rows(self.nobs)} of "
                f"{self.endog_names!r}. Raise it, and give it in the duration's unit."
            )

    def sample_facts(self) -> list[tuple[str, str]]:
        """The lines about the sample that open every summary, with the counts after ``max_time``."""
        from_start = self.floor == 0
        counts = [
            ("independent", "Censored independently", self.independent),
            ("entry", "Late entries", self.entry > 0),
            ("lower", "Interval-censored", self.bracketed & ~from_start),
            ("lower", "Left-censored", self.bracketed & from_start),
        ]
        facts = self._facts(self.completed)
        facts += [(label, f"{rows.sum():,}") for role, label, rows in counts if role in self.rows]
        rare = (("Entered after max. time", ~self.observed), ("Astride max. time", self.astride))
        facts += [(label, f"{rows.sum():,}") for label, rows in rare if rows.any()]
        if "shared" in self.rows:
            facts.append(("Shared frailties", f"{self.rows['shared'].max() + 1:,}"))
        return facts

    def family_facts(self) -> list[tuple[str, str]]:
        """The lines of a summary that describe the model."""
        facts = []
        if self.resolution is not None:
            when = "within period" if self.censored_at == "within" else "end of period"
            facts += [("Resolution", f"{self.resolution:g}"), ("Censored at", when)]
        if self.max_time is not None:
            facts.append(("Max. time", f"{self.max_time:g}"))
        return facts

    def specification(self) -> dict[str, str]:
        """The options that could differ between two models of the same spells, as short texts by label."""
        return dict(self.family_facts()) | self.row_specification()

    def _options(self) -> dict[str, Any]:
        options: dict[str, Any] = {"resolution": self.resolution, "max_time": self.max_time}
        if self.censored_at not in (None, self._default_censored_at):
            options["censored_at"] = self.censored_at
        return options


class HazardModel(DurationModel):
    """Durations whose integrated hazard is Lambda(t) exp(x'beta), times a frailty.

    Under the step baseline a spell completed at y ended at the last break at or before y.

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
        censored_at: str | None = None,
        max_time: float | None = None,
        entry: PerRow = None,
        lower: PerRow = None,
        shared: PerRow = None,
        independent: PerRow = None,
        groups: PerRow = None,
        weights: PerRow = None,
        missing: str = "drop",
    ) -> None:
        self.frailty = make_frailty(frailty)
        super().__init__(
            endog,
            exog,
            missing,
            resolution,
            max_time,
            censored_at,
            checked_breaks(baseline, breaks),
            status=status,
            entry=entry,
            lower=lower,
            shared=shared,
            independent=independent,
            groups=groups,
            weights=weights,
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
