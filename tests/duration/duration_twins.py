"""The duration models written from their definitions, and samples drawn as surveys draw them."""

import numpy as np
import pandas as pd
from scipy import integrate, stats

from sm_partialid import GenGammaAFT

PIECES = {"baseline": "piecewise", "breaks": [2, 6]}
STEPS = {"baseline": "step", "breaks": [1, 3, 7]}


def integrated_hazard(options, params, t, x):
    """z, for a frailty of 1."""
    if options.get("baseline") == "piecewise":
        z = np.minimum(t, 2) + params[2] * np.clip(t - 2, 0, 4) + params[3] * np.maximum(t - 6, 0)
    elif options.get("baseline") == "step":
        z = 1.0 * (t >= 1) + params[2] * (t >= 3) + params[3] * (t >= 7)
    else:
        z = t ** params[2]
    return z * np.exp(params[0] + params[1] * x)


def survival(model, options, params, t, x):
    """P(T > t)."""
    if model is GenGammaAFT:
        with np.errstate(divide="ignore"):
            w, q = (np.log(t) - params[0] - params[1] * x) / params[2], params[3]
        if q == 0:
            return stats.norm.sf(w)
        return (stats.gamma.sf if q > 0 else stats.gamma.cdf)(np.exp(q * w) / q**2, 1 / q**2)
    z, v = integrated_hazard(options, params, t, x), params[-1]
    return {
        None: np.exp(-z),
        "gamma": np.exp(-np.log1p(v * z) / v),
        "inverse-gaussian": np.exp((1 - np.sqrt(1 + 2 * v * z)) / v),
    }[options.get("frailty", "gamma")]


def shared_loglike(options, params, person):
    """One person's term, by adaptive quadrature over the log of the frailty."""
    x, y, lower, entry = (person[name].to_numpy() for name in ("x", "y", "lower", "entry"))
    ended = person["event"].to_numpy()
    exact, within = ended & (lower == y), ended & (lower < y)

    def z(t):
        return integrated_hazard(options, params, t, x)

    reached, k = z(np.where(within, np.maximum(lower, entry), y)), 1 / params[-1]
    gaps, hazards = (z(y) - reached)[within], ((z(y * (1 + 1e-6)) - z(y * (1 - 1e-6))) / (2e-6 * y))[exact]

    def log_integrand(u):
        v = np.exp(u)
        chances = np.log(-np.expm1(-np.multiply.outer(v, gaps))).sum(axis=-1)
        return k * (u - v) + exact.sum() * u - v * reached.sum() + chances

    grid = np.linspace(-30, 6, 721)
    peak, top = grid[np.argmax(log_integrand(grid))], log_integrand(grid).max()
    corners = peak + np.array([-20, -3, -0.3, 0, 0.3, 3])
    area = integrate.quad(lambda u: np.exp(log_integrand(u) - top), -300, 12, points=corners, limit=200)[0]
    constant = stats.gamma(k, scale=1 / k).logpdf(1) + k
    return constant + top + np.log(area) + np.log(hazards).sum() + k * np.log1p(z(entry).sum() / k)


def survey(people=300, spells=1, variance=1.0, seed=0):
    """Weibull spells with a gamma frailty for each person, kept if all of a person's outlast their entry.

    Half the spells are watched. The others are seen every two units of time from entry, so ``y`` is the
    interview that found them ended, and ``lower`` the one before. ``time`` is the exact time in either case.
    """
    rng = np.random.default_rng(seed)
    n, person = people * spells, np.repeat(np.arange(people), spells)
    x, frailty = rng.normal(size=n), rng.gamma(1 / variance, variance, people)[person] if variance else 1.0
    t = 4 * (rng.exponential(size=n) / frailty * np.exp(0.8 * x)) ** (1 / 1.5)
    entry = rng.uniform(0, 4, n) * (rng.random(n) < 1.5 / (1 + spells))
    limit, seen = entry + 2 * rng.integers(1, 10, n), entry + 2 * np.ceil((t - entry) / 2)
    event, watched = t <= limit, rng.random(n) < 0.5
    time = np.minimum(t, limit)
    y, lower = np.where(watched | ~event, time, seen), np.where(watched, t, np.maximum(seen - 2, 0))
    columns = {"y": y, "lower": np.where(event, lower, np.nan), "time": time, "entry": entry, "event": event}
    table = pd.DataFrame(columns | {"x": x, "person": person, "w": 1 + person % 3})
    return table[np.bincount(person, t <= entry)[person] == 0]


def assert_derivatives(model, params):
    """The score and Hessian are those of ``loglike``."""
    params = np.array(params)

    def differences(function):
        steps = 1e-5 * np.eye(len(params))
        return np.array([function(params + step) - function(params - step) for step in steps]) / 2e-5

    score, hessian = model.score(params), model.hessian(params)
    np.testing.assert_allclose(score, differences(model.loglike), atol=1e-6 * np.abs(score).max())
    np.testing.assert_allclose(hessian, differences(model.score), atol=2e-5 * np.abs(hessian).max())
    np.testing.assert_allclose(model.score_obs(params).sum(axis=0), score)
