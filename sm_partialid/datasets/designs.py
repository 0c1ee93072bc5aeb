"""Simulation designs for the set-identified models, with their true values and identified sets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri

from sm_partialid._data.options import check_count, check_positive, check_probability
from sm_partialid._parallel import as_seed
from sm_partialid._typing import Floats, Rng
from sm_partialid.bounds.population import mph_identified_set, quantile_identified_set
from sm_partialid.datasets.censoring import AtRandom, CompetingRisk, LastMoment, Rule, WithFrailty

ByRow = Callable[[pd.DataFrame], Any]

MEDIAN_SLOPE, HAZARD_SLOPE, SHAPE, CAP = 0.33, -0.5, 1.5, 20.0


@dataclass(frozen=True)
class Design:
    """Spells with z = T ** shape exp(index) = U / V, and a rule that censors them.

    Attributes
    ----------
    formula : str
        The model that holds, for the columns of ``sample``.
    params : Series
        Its true parameters.
    support : DataFrame
        The covariates' values, all equally likely. For a continuous covariate, a grid of its quantiles.
    """

    formula: str
    params: pd.Series
    support: pd.DataFrame
    index: ByRow
    shape: ByRow
    rule: Rule
    scale: ByRow
    cap: float = np.inf
    normal: tuple[str, ...] = ()

    def sample(self, n: int, rng: Rng = None, resolution: float | None = None) -> pd.DataFrame:
        """Draw spells.

        Parameters
        ----------
        n : int
            The number of rows.
        rng : int or Generator, optional
            Fixes the draw.
        resolution : float, optional
            Round recorded durations up to whole periods of this length.

        Returns
        -------
        DataFrame
            ``spell``, ``event`` (1 if completed), the covariates, and the ``latent`` duration.
        """
        n, generator = check_count(n, "n", most=10**8), np.random.default_rng(as_seed(rng))
        rows = self.support.iloc[generator.integers(len(self.support), size=n)].reset_index(drop=True)
        rows = rows.assign(**{name: generator.standard_normal(n) for name in self.normal})
        frailty, effort = generator.exponential(size=(2, n))
        index, shape, scale = (
            self._column(rule, rows)[:, 0] for rule in (self.index, self.shape, self.scale)
        )
        ends = np.array([effort / frailty, self.rule.draw(scale, frailty, effort / frailty, generator)])
        latent, censoring = (ends * np.exp(-index)) ** (1 / shape)
        spell = np.minimum(latent, np.minimum(censoring, self.cap))
        event = (spell == latent).astype(int)
        if resolution is not None:
            spell = np.ceil(spell / check_positive(resolution, "resolution")) * resolution
        return pd.DataFrame({"spell": spell, "event": event, **rows, "latent": latent})

    @staticmethod
    def _column(rule: ByRow, rows: pd.DataFrame) -> Floats:
        return np.broadcast_to(np.asarray(rule(rows), dtype=float), len(rows))[:, None]

    def _exog(self) -> pd.DataFrame:
        return self.support.assign(Intercept=1.0)[
            [name for name in self.params.index if name in {"Intercept", *self.support}]
        ]


@dataclass(frozen=True)
class MedianDesign(Design):
    """A design for :class:`~sm_partialid.EndogCensoredMedian`. See :func:`median_design`."""

    def quantile_bounds(self, q: float = 0.5) -> tuple[Floats, Floats]:
        """The bounds on the quantile of the log duration, at each row of ``support``."""
        q = check_probability(q, "q")

        def log_z_at(scale: Floats, side: int) -> float:
            def excess(log_z: float) -> float:
                return float(self.rule.bounds(scale, np.exp([log_z]))[side][0]) - (1 - q)

            return float(brentq(excess, -40, 40, xtol=1e-13)) if excess(40) < 0 else np.inf

        index, shape, scales = (
            self._column(rule, self.support) for rule in (self.index, self.shape, self.scale)
        )
        lower, upper = (
            (np.array([[log_z_at(scale, side) for side in (0, 1)] for scale in scales]) - index) / shape
        ).T
        return lower, upper

    def identified_set(self, q: float = 0.5) -> pd.DataFrame:
        """Each coefficient's range in the population."""
        return quantile_identified_set(self._exog(), *self.quantile_bounds(q))


@dataclass(frozen=True)
class MPHDesign(Design):
    """A design for :class:`~sm_partialid.EndogCensoredMPH`. See :func:`mph_design`."""

    period: float = 0.5

    @property
    def times(self) -> Floats:
        """The grid on which the paper compares survival with its bounds."""
        return np.linspace(self.period, self.cap, round(self.cap / self.period))

    def survival_bounds(self, times: Any = None) -> tuple[Floats, Floats]:
        """Peterson's bounds, as rows of ``support`` by times, were follow-up not capped."""
        index, shape, scale = (
            self._column(rule, self.support) for rule in (self.index, self.shape, self.scale)
        )
        return self.rule.bounds(
            scale, np.asarray(self.times if times is None else times) ** shape * np.exp(index)
        )

    def identified_set(self, times: Any = None, bounds: Any = None) -> pd.DataFrame:
        """Each parameter's range in the population. ``bounds`` can hold some fixed, for a slice."""
        times = self.times if times is None else times
        return mph_identified_set(self._exog(), times, *self.survival_bounds(times), bounds=bounds)


def _terms(slopes: dict[str, float], intercept: bool, level: float = 0.0) -> tuple[str, dict[str, float]]:
    """The right side of a formula, and its coefficients."""
    if intercept:
        return " + ".join(slopes), {"Intercept": level} | slopes
    return " + ".join(["0", *slopes]), slopes


def median_design(number: int, *, cells: int = 60, intercept: bool = False) -> MedianDesign:
    """One of the three designs of the median regression paper.

    X is uniform on 0, 1 / cells, ..., and log T = 0.33 X + (log U - log V) exp(d X). Spells are censored at
    log C = c + 0.33 X + r exp(d X) log V.

    Parameters
    ----------
    number : {1, 2, 3}
        1 has d = r = 0, and identifies the slope. 2 has r = 1, so censoring depends on the frailty. 3 adds
        d = 0.25. The paper does not print c; 1.2657, 2.5 and 2.5 give its censoring rate and its boundaries.
    cells : int
        The number of values of X.
    intercept : bool
        Whether the fitted model has an intercept. The paper's has none.

    Returns
    -------
    MedianDesign
        With ``sample``, ``formula``, ``params`` and ``identified_set``.

    Examples
    --------
    >>> from sm_partialid import datasets
    >>> datasets.median_design(2).identified_set().round(3)
       lower  upper
    x  0.082  0.334
    """
    constants = {1: (0.0, Rule(), 1.2657), 2: (0.0, WithFrailty(), 2.5), 3: (0.25, WithFrailty(), 2.5)}
    if number not in constants:
        raise ValueError(f"number must be 1, 2 or 3; got {number!r}.")
    d, rule, c = constants[number]
    terms, params = _terms({"x": MEDIAN_SLOPE}, intercept)
    return MedianDesign(
        f"np.log(spell) ~ {terms}",
        pd.Series(params),
        pd.DataFrame({"x": np.arange(check_count(cells, "cells", least=2)) / cells}),
        index=lambda rows: -MEDIAN_SLOPE * rows["x"] * np.exp(-d * rows["x"]),
        shape=lambda rows: np.exp(-d * rows["x"]),
        rule=rule,
        scale=lambda rows: np.exp(c * np.exp(-d * rows["x"])),
    )


def mph_design(name: int | str, *, cells: int = 60, intercept: bool = False) -> MPHDesign:
    """A design of the mixed proportional hazard paper, or one that strains a test further.

    Unless stated, X is uniform on ``cells`` values from -1 up to 1, 1.5 log T = 0.5 X - log V + log U, and
    follow-up ends at 20. So the slope is -0.5, the shape 1.5 and the gamma frailty's variance 1.

    ================== ==========================================================================
    name               censoring time C
    ================== ==========================================================================
    1                  1.5 log C = 1.3 + 0.5 X, which identifies the parameters
    2                  1.5 log C = 2.5 + log V
    3                  1.5 log C = 2.5 + 0.5 X + log V
    "2.2"              1.5 log C = 2.7 + log V, with X from 0 up to 1 (the paper's section 2.2)
    "B.2"              log C = 3.5 + log V + log U', with X from 0 up to 1
    "B.3-RC1"          uniform on (0, 20), and the shape is 1
    "B.3-RC2"          1.5 log C = 1.9 + a logistic error
    "last-moment"      0.999 T, for one row in five where X > 0
    "heavy"            as 2, with -0.5 for 2.5: about 60% are censored
    "normal"           as 2, with a standard normal X and a slope of -1.5
    "three-covariates" as 2, with a dummy ``d`` (slope 0.3) and a normal ``w`` (slope 0.2)
    "application"      as 2, in the shape of the paper's data: 64 cells of five covariates, 50 weeks
    ================== ==========================================================================

    Parameters
    ----------
    name : int or str
        From the table.
    cells : int
        The number of values of X.
    intercept : bool
        Whether the fitted model has an intercept. The paper's simulations have none.

    Returns
    -------
    MPHDesign
        With ``sample``, ``formula``, ``params``, ``times`` and ``identified_set``.

    Examples
    --------
    >>> from sm_partialid import datasets
    >>> datasets.mph_design(2).identified_set().round(2)
                 lower  upper
    x            -0.55  -0.37
    shape         1.32   1.62
    frailty_var   0.35   1.01
    """
    grid = np.arange(check_count(cells, "cells", least=2)) / cells
    unit, wide, normal = (
        pd.DataFrame({"x": grid}),
        pd.DataFrame({"x": 2 * grid - 1}),
        ndtri(grid + 0.5 / cells),
    )
    with_frailty = {"rule": WithFrailty(), "c": 2.5}
    options: dict[int | str, dict[str, Any]] = {
        1: {"rule": Rule(), "c": 1.3, "follows_x": True},
        2: with_frailty,
        3: with_frailty | {"follows_x": True},
        "2.2": {"rule": WithFrailty(), "c": 2.7, "support": unit},
        "B.2": {"rule": CompetingRisk(SHAPE), "c": 3.5 * SHAPE, "support": unit, "period": 0.4},
        "B.3-RC1": {"rule": AtRandom(uniform=True), "c": np.log(CAP), "shape": 1.0},
        "B.3-RC2": {"rule": AtRandom(uniform=False), "c": 1.9},
        "last-moment": {"rule": LastMoment(0.2), "c": 0.0},
        "heavy": {"rule": WithFrailty(), "c": -0.5},
        "normal": with_frailty
        | {"support": pd.DataFrame({"x": normal}), "slopes": {"x": -1.5}, "normal": ("x",)},
        "three-covariates": with_frailty
        | {
            "support": _crossed(x=wide["x"], d=[0.0, 1.0], w=ndtri([0.05, 0.5, 0.95])),
            "slopes": {"x": HAZARD_SLOPE, "d": 0.3, "w": 0.2},
            "normal": ("w",),
        },
        "application": with_frailty
        | {
            "support": _crossed(
                benefit=[-0.6, -0.15, 0.15, 0.45],
                **dict.fromkeys(("wage", "age", "married", "slack"), (0.0, 1.0)),
            ),
            "slopes": {"benefit": HAZARD_SLOPE, "wage": 0.2, "age": -0.3, "married": 0.2, "slack": -0.3},
            "level": -4.0,
            "cap": 50.0,
            "period": 1.0,
        },
    }
    if name not in options:
        raise ValueError(f"name must be one of {', '.join(map(repr, options))}; got {name!r}.")
    design = _hazard_design(intercept, **{"support": wide, "slopes": {"x": HAZARD_SLOPE}} | options[name])
    if name == "last-moment":
        return replace(design, scale=lambda rows: np.where(rows["x"] > 0, 0.999**SHAPE, np.inf))
    return design


def _crossed(**values: Any) -> pd.DataFrame:
    return pd.MultiIndex.from_product(values.values(), names=list(values)).to_frame(index=False)


def _hazard_design(
    intercept: bool,
    support: pd.DataFrame,
    slopes: dict[str, float],
    rule: Rule,
    c: float,
    follows_x: bool = False,
    shape: float = SHAPE,
    level: float = 0.0,
    cap: float = CAP,
    **others: Any,
) -> MPHDesign:
    """Censoring at shape log C = c - level plus the rule's noise; it moves with X if ``follows_x``."""
    terms, params = _terms(slopes, intercept or level != 0, level)

    def index(rows: pd.DataFrame) -> Any:
        return level + rows[list(slopes)].to_numpy() @ list(slopes.values())

    def scale(rows: pd.DataFrame) -> Any:
        return np.exp(c if follows_x else c + index(rows) - level)

    truth = pd.Series(params | {"shape": shape, "frailty_var": 1.0})
    return MPHDesign(
        f"spell ~ {terms}", truth, support, index, lambda rows: shape, rule, scale, cap, **others
    )
