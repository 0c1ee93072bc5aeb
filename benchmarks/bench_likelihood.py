"""The maximum likelihood models against lifelines and R's survreg, and as the sample grows."""

from functools import partial

import numpy as np
import pandas as pd
from harness import close, measure, measure_r, require, scaling, section, versus

from sm_partialid import GenGammaAFT, MixedPropHazard

SLOPES = np.array([0.3, -0.2, 0.1, 0.0, 0.2])
NAMES = [f"x{k}" for k in range(len(SLOPES))]


def spells(n, frailty=True):
    """Weibull spells with or without gamma frailty, censored at random."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, len(SLOPES)))
    t = np.exp(x @ SLOPES) * (rng.exponential(size=n) / (rng.exponential(size=n) if frailty else 1)) ** (
        1 / 1.5
    )
    limit = rng.uniform(0, 4, n)
    return pd.DataFrame(x, columns=NAMES).assign(spell=np.minimum(t, limit), event=t <= limit)


def fit(model, data, **options):
    return model.from_formula("spell ~ " + " + ".join(NAMES), data, status="event", **options).fit()


def lifelines(fitter, data, **options):
    model = getattr(require("lifelines"), fitter)
    return measure(lambda: model().fit(data, "spell", "event", **options).log_likelihood_)


def survreg(distribution, data):
    code = f'survreg(Surv(spell, event) ~ x, dist = "{distribution}")$loglik[2]'
    return measure_r(code, packages=["survival"], spell=data["spell"], event=data["event"], x=data[NAMES])


@section("Maximum likelihood")
def likelihood():
    """10,000 spells and five covariates, from a table to estimates with standard errors.

    Our generalised gamma fit also fits its two special cases, for their tests.
    """
    data, agree = spells(10_000), close(0.01, "log-likelihoods")
    regressors = {"mu_": " + ".join(NAMES), "sigma_": "1", "lambda_": "1"}
    for distribution, work, fitter, options in (
        ("weibull", "Weibull", "WeibullAFTFitter", {}),
        ("lognormal", "Log-normal", "LogNormalAFTFitter", {}),
        ("gengamma", "Generalised gamma", "GeneralizedGammaRegressionFitter", {"regressors": regressors}),
    ):
        ours = measure(lambda law=distribution: fit(GenGammaAFT, data, distribution=law).llf)
        yield versus(work, ours, "lifelines", partial(lifelines, fitter, data, **options), agree)
        if distribution != "gengamma":
            yield versus(work, ours, "R `survreg`", partial(survreg, distribution, data), agree)


@section("Maximum likelihood as the sample grows")
def likelihood_scaling():
    """The same design, without frailty for the AFT model. Each slope is checked against its true value."""
    for model, truth in ((MixedPropHazard, -1.5 * SLOPES), (GenGammaAFT, SLOPES)):

        def check(res, n, truth=truth):
            errors = np.max(np.abs(res.params[NAMES] - truth) / res.bse[NAMES])
            return res.converged and errors < 4, f"within {errors:.1f} standard errors"

        yield from scaling(
            f"`{model.__name__}`", lambda n, m=model: partial(fit, m, spells(n, m is MixedPropHazard)), check
        )
