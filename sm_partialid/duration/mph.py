"""The mixed proportional hazard model by maximum likelihood."""

import numpy as np

from sm_partialid._data.columns import count_rows
from sm_partialid.duration.families import Frailty, LinearBaseline, Piecewise, Step
from sm_partialid.duration.hazard_model import HazardModel
from sm_partialid.duration.likelihood import Law, Spells
from sm_partialid.duration.mle import MaximumLikelihoodModel
from sm_partialid.duration.newton import Maximum
from sm_partialid.duration.results import LikelihoodRatio, LikelihoodResults
from sm_partialid.duration.search import Search
from sm_partialid.exceptions import CoverageWarning


class MixedPropHazardResults(LikelihoodResults):
    """Results of :class:`MixedPropHazard`: the usual likelihood results, and a test for frailty."""

    _title = "Mixed proportional hazard model by maximum likelihood"
    _scale_note = "Coefficients act on the log hazard: a positive one shortens spells."

    def test_frailty(self) -> LikelihoodRatio:
        """Test that the frailty variance is 0, by the likelihood ratio.

        0 is the edge of the variance's range, so the p-value is half that of a chi-squared with one degree
        of freedom. Under a robust or cluster covariance the statistic is first divided by the ratio of that
        covariance to the nonrobust one, for the frailty variance.

        Returns
        -------
        LikelihoodRatio
            With ``statistic`` and ``pvalue``, which are NaN if either fit did not converge.
        """
        if not self.model.frailty.names:
            raise ValueError('This model has no frailty to test. Fit it with frailty="gamma".')
        return self._likelihood_ratio("no frailty", on_edge=True)

    def _nested_tests(self) -> dict[str, LikelihoodRatio]:
        return {"no frailty (allowing for the boundary)": self.test_frailty()} if self._nested_llf else {}

    def caveats(self) -> list[tuple[type[Warning], str]]:
        """What a reader must know before using these numbers."""
        problems = super().caveats()
        if cut_short := self.model.censored_inside_steps():
            text = (
                f"The step baseline counts a spell censored within a step as surviving all of it. In "
                f"{count_rows(cut_short)} others ended later in that step, which biases the estimates. "
                'Use baseline="piecewise", or a break for every recorded duration.'
            )
            problems.append((CoverageWarning, text))
        return problems

    def _notes(self) -> list[str]:
        notes, baseline = super()._notes(), self.model.baseline
        if isinstance(baseline, LinearBaseline) and baseline.normalized:
            notes.append(f"{baseline.piece_names()[0]} is fixed at 1, since the design has a constant.")
        return notes


class MixedPropHazard(HazardModel, MaximumLikelihoodModel):
    """The mixed proportional hazard model under independent censoring, by maximum likelihood.

    A spell's hazard is lambda(t) exp(x'beta) V, where the frailty V has mean 1.

    Parameters
    ----------
    endog : array_like
        The duration itself, not its log.
    exog : array_like
        The covariates. Add a constant yourself, or use ``from_formula``.
    status : array_like, optional
        1 for a completed spell, 0 for a censored one, which lasted longer than recorded. By default all
        spells are completed.
    baseline : {"weibull", "piecewise", "step"}
        An integrated hazard ``t ** shape``, a hazard that is constant between ``breaks``, or an integrated
        hazard that jumps at ``breaks``. With a constant in the design the first piece's level is 1.
    breaks : array_like, optional
        Increasing durations, for the piecewise and step baselines.
    frailty : {"gamma", "inverse-gaussian", None}
        The law of V.
    resolution : float, optional
        Durations are rounded up: a completed y means a spell that ended in (y - resolution, y].
    max_time : float, optional
        Censor longer spells at this time.
    groups : array_like, optional
        Clusters, for the covariance. Each row still has its own frailty.
    weights : array_like, optional
        Sampling weights; under ``fit(cov_type="nonrobust")``, counts of identical rows.
    missing : {"drop", "raise"}
        What to do with rows that lack a value.

    Examples
    --------
    >>> import numpy as np
    >>> from sm_partialid import MixedPropHazard
    >>> rng = np.random.default_rng(0)
    >>> x, frailty = rng.normal(size=20_000), rng.exponential(size=20_000)
    >>> t = (rng.exponential(size=20_000) / frailty * np.exp(0.5 * x)) ** (1 / 1.5)
    >>> data = {"spell": np.minimum(t, 5), "event": t <= 5, "x": x}
    >>> res = MixedPropHazard.from_formula("spell ~ x", data, status="event").fit()
    >>> res.params[["x", "shape", "frailty_var"]].round(1).tolist()
    [-0.5, 1.5, 1.0]
    >>> res.test_frailty().pvalue < 0.001
    True
    """

    _results_class = MixedPropHazardResults

    @property
    def law(self) -> Law:  # type: ignore[override]
        """The frailty law, under the name that the likelihood uses."""
        return self.frailty

    def spells(self) -> Spells:
        """The range in which each duration is known to lie."""
        spells, baseline = super().spells(), self.baseline
        if isinstance(baseline, LinearBaseline):
            self._check_breaks_are_reached(baseline, self.durations[spells.weights > 0].max())
        if not isinstance(baseline, Step):
            return spells
        own_break = baseline.breaks[baseline.piece_of(self.durations)]
        start = np.where(self.completed, np.nextafter(own_break, 0), self.durations)
        return Spells(start, np.where(self.completed, own_break, np.inf), spells.weights)

    def _check_breaks_are_reached(self, baseline: LinearBaseline, longest: float) -> None:
        unused = baseline.breaks >= longest if isinstance(baseline, Piecewise) else baseline.breaks > longest
        if unused.any():
            raise ValueError(
                f"No spell enters the piece that starts at {baseline.breaks[unused][0]:g}: the longest "
                f"{self.endog_names!r} used is {longest:g}. Drop that break and any later ones."
            )

    def censored_inside_steps(self) -> int:
        """The censored spells that a completed one outlasts within the same step."""
        if not isinstance(self.baseline, Step):
            return 0
        piece = self.baseline.piece_of(self.durations) + 1
        last_end = np.zeros(len(self.baseline.breaks) + 1)
        np.maximum.at(last_end, piece[self.completed], self.durations[self.completed])
        return int(np.count_nonzero(~self.completed & (self.durations < last_end[piece])))

    def _nested_laws(self) -> dict[str, Law]:
        return {"no frailty": Frailty()} if self.frailty.names else {}

    def _climb(self, search: Search, nested: dict[str, Maximum], maxiter: int) -> list[Maximum]:
        plain = nested["no frailty"]
        # The edge can be a local maximum beside a higher one inside, so the search starts from both.
        return [search.maximize(self.law, np.r_[plain.point, np.log1p(v)], maxiter) for v in (0.0, 3.0)]
