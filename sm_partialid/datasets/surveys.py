"""Simulated pairs of surveys, in the shape of those that Machado, Portugal and Guimaraes decompose."""

import numpy as np
import pandas as pd
from scipy import special

from sm_partialid._data.options import check_count, check_positive
from sm_partialid._parallel import as_seed
from sm_partialid._typing import Floats, Rng

SHORTEST_WEEKS = 0.25
TOP_CODE_WEEKS = 99.0
YEARS = (1988, 1998)

# For each survey: the covariates' means or shares, near those of the paper's table 1.
_MEANS = {
    "age": (35.7, 38.3),
    "male": (0.65, 0.56),
    "white": (0.87, 0.86),
    "married": (0.61, 0.56),
    "schooling": (11.6, 13.2),
    "tenure": (4.6, 4.7),
    "closing": (0.48, 0.40),
    "notice": (0.05, 0.13),
    "unemployment": (7.0, 5.3),
}
# For each survey: the slopes of the median log duration, near those of the paper's tables 3 and 4.
_SLOPES = {
    "age": (0.024, 0.023),
    "male": (0.35, 0.16),
    "white": (-0.25, -0.36),
    "married": (-0.33, -0.39),
    "married_woman": (0.82, 0.50),
    "schooling": (-0.04, -0.02),
    "tenure": (0.01, 0.02),
    "closing": (-0.42, -0.12),
    "notice": (0.12, -0.35),
    "unemployment": (0.12, 0.18),
}
_INTERCEPTS = (0.9, 0.3)
_SPREADS = (1.35, 1.5)


def displaced_worker_surveys(sizes: tuple[int, int] = (2837, 2762), rng: Rng = None) -> pd.DataFrame:
    """Simulate two surveys of jobless spells, with ten covariates and censoring at both ends.

    The sizes, covariates and censoring resemble the 1988 and 1998 Displaced Worker Surveys as Machado,
    Portugal and Guimaraes describe them. The rows are invented, and do not reproduce their estimates.
    Every conditional quantile of the log duration is linear in the covariates.

    Parameters
    ----------
    sizes : tuple of int
        The rows in each survey.
    rng : None, int or Generator
        The source of randomness.

    Returns
    -------
    DataFrame
        ``year``; ``weeks``, floored at 0.25 and cut at ``limit``, the weeks from job loss to the interview
        (at most 99 in 1988); ``latent_weeks``, the uncensored duration; and the covariates ``age``,
        ``male``, ``white``, ``married``, ``married_woman``, ``schooling``, ``tenure``, ``closing``,
        ``notice`` and ``unemployment``.

    Examples
    --------
    >>> from sm_partialid import datasets
    >>> surveys = datasets.displaced_worker_surveys(rng=0)
    >>> surveys.groupby("year").size().tolist()
    [2837, 2762]
    """
    generator = np.random.default_rng(as_seed(rng))
    surveys = []
    for k, n in enumerate(_check_sizes(sizes)):
        mean = {name: pair[k] for name, pair in _MEANS.items()}
        frame = pd.DataFrame({"year": np.full(n, YEARS[k])})
        frame["age"] = np.round(20 + 41 * generator.beta(2, 2 * (61 - mean["age"]) / (mean["age"] - 20), n))
        for name in ("male", "white", "married", "closing", "notice"):
            frame[name] = (generator.random(n) < mean[name]).astype(int)
        frame["married_woman"] = frame["married"] * (1 - frame["male"])
        frame["schooling"] = generator.binomial(18, mean["schooling"] / 18, n)
        frame["tenure"] = np.round(generator.exponential(mean["tenure"], n), 1)
        frame["unemployment"] = np.round(2 + generator.gamma(6, (mean["unemployment"] - 2) / 6, n), 1)
        median = _INTERCEPTS[k] + sum(pair[k] * frame[name] for name, pair in _SLOPES.items())
        # A long left tail stands in for moves straight from one job to the next.
        normal = special.ndtri(generator.random(n))
        error = normal - 0.55 * np.minimum(normal, 0) ** 2
        latent = np.exp(median + _SPREADS[k] * (1 + 0.1 * frame["closing"]) * error)
        limit = generator.integers(2, 157, n).astype(float)
        surveys.append(_censor(frame, latent, np.minimum(limit, TOP_CODE_WEEKS) if k == 0 else limit))
    return pd.concat(surveys, ignore_index=True)


def screening_surveys(
    sizes: tuple[int, int] = (2837, 2762),
    rates_before: tuple[float, float] = (0.12, 0.06),
    rates_after: tuple[float, float] = (0.30, 0.035),
    rng: Rng = None,
) -> pd.DataFrame:
    """Simulate two surveys in which employers learn to tell two hidden types of worker apart.

    This is the model of section 6 of Machado, Portugal and Guimaraes. Half the workers are of each type,
    and leave unemployment at their type's constant rate. Better screening raises one rate and lowers the
    other, so short spells get shorter and long ones longer. The rates and covariates are ours.

    Parameters
    ----------
    sizes : tuple of int
        The rows in each survey.
    rates_before, rates_after : tuple of float
        The two types' weekly exit rates, for a worker of 37 without notice.
    rng : None, int or Generator
        The source of randomness.

    Returns
    -------
    DataFrame
        ``year``; ``weeks``, floored at 0.25 and cut at ``limit``, which is 99; ``latent_weeks``; and the
        covariates ``age`` and ``notice``, which multiply both rates by
        ``exp(-0.02 * (age - 37) + 0.3 * notice)``.

    Examples
    --------
    >>> from sm_partialid import datasets
    >>> surveys = datasets.screening_surveys(rng=0)
    >>> change = surveys.groupby("year")["weeks"].quantile([0.2, 0.9]).unstack().diff().loc[1998]
    >>> bool(change[0.2] < 0 < change[0.9])
    True
    """
    generator = np.random.default_rng(as_seed(rng))
    surveys = []
    for k, (n, rates) in enumerate(zip(_check_sizes(sizes), (rates_before, rates_after), strict=True)):
        if np.shape(rates) != (2,):
            raise ValueError(f"Give two rates for each survey, one for each type of worker; got {rates!r}.")
        rate = generator.choice([check_positive(value, "Each rate") for value in rates], n)
        frame = pd.DataFrame({"year": np.full(n, YEARS[k])})
        frame["age"] = 20 + generator.binomial(41, generator.beta(2, (3.2, 2.5)[k], n))
        frame["notice"] = (generator.random(n) < _MEANS["notice"][k]).astype(int)
        rate = rate * np.exp(-0.02 * (frame["age"] - 37) + 0.3 * frame["notice"])
        surveys.append(_censor(frame, generator.exponential(1 / rate), np.full(n, TOP_CODE_WEEKS)))
    return pd.concat(surveys, ignore_index=True)


def _check_sizes(sizes: tuple[int, int]) -> list[int]:
    if np.shape(sizes) != (2,):
        raise ValueError(f"sizes must hold two numbers, the rows of each survey; got {sizes!r}.")
    return [check_count(size, "Each size", most=10**8) for size in sizes]


def _censor(frame: pd.DataFrame, latent: Floats, limit: Floats) -> pd.DataFrame:
    return frame.assign(weeks=np.clip(latent, SHORTEST_WEEKS, limit), limit=limit, latent_weeks=latent)
