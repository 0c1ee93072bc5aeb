"""One description for every kind of result that can be compared, ours and statsmodels'."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.regression.linear_model import RegressionModel
from statsmodels.regression.quantile_regression import QuantReg

from sm_partialid._data import CensoredModel
from sm_partialid._wald import WaldResults
from sm_partialid.bounds.results import BoundsResults
from sm_partialid.duration.aft import GenGammaAFT
from sm_partialid.duration.hazard_model import HazardModel

HAZARD = "log hazard"
GIVEN_COVARIATES = "independent given covariates"
INTERCEPT = "Intercept"
NUMBERS = ["estimate", "std_err", "lower", "upper"]


class Fit(NamedTuple):
    """What a result is and assumes. ``names`` are the shared spellings of its parameters."""

    model: str
    method: str
    scale: str
    censoring: str
    is_set: bool
    nobs: int
    censored_share: float
    names: list[str]
    covariates: list[str]


def shared_name(name: Any) -> str:
    """One spelling for what arrays, formulas and libraries name differently."""
    return INTERCEPT if name == "const" else str(name).replace("[T.True]", "")


def describe(result: Any, label: str) -> Fit:
    """Read a result without computing any interval."""
    model: Any = getattr(result, "model", None)
    is_set = isinstance(result, BoundsResults)
    is_known = isinstance(model, CensoredModel | PHReg | RegressionModel)
    if not is_set and not (is_known and hasattr(result, "params")):
        raise TypeError(
            f"{label} is a {type(result).__name__}. Give the result of fit() from an sm_partialid model, or "
            "from statsmodels' PHReg, QuantReg or OLS."
        )
    if not is_set and np.ndim(result.params) != 1:
        raise TypeError(f"{label} holds many quantiles. Give each as its own column, as in process[0.5].")
    names = [shared_name(name) for name in _own_names(result)]
    if len(set(names)) < len(names):
        raise ValueError(f"{label} has two parameters of one name, in {names}. Rename a column.")
    covariates = [name for name in map(shared_name, model.exog_names) if name != INTERCEPT]
    outcome = re.sub(r"^(?:np|numpy)\.log\((\w+)\)$", r"log \1", str(model.endog_names))
    if isinstance(model, PHReg):
        kind, method, scale, censoring = "Cox", "partial lik.", HAZARD, GIVEN_COVARIATES
    elif isinstance(model, QuantReg):
        kind, method, scale, censoring = _quantile_label(result.q), "QuantReg", outcome, "ignored"
    elif isinstance(model, RegressionModel):
        kind, method, scale, censoring = "mean", type(model).__name__, outcome, "ignored"
    else:
        method, censoring = result.method, result.censoring_assumption
        if isinstance(model, HazardModel):
            kind, scale = "MPH" if model.frailty.names else "PH", HAZARD
        elif isinstance(model, GenGammaAFT):
            kind, scale = "AFT", f"log {outcome}"
        else:
            kind, scale = _quantile_label(result.q), outcome
    return Fit(
        kind, method, scale, censoring, is_set, len(model.endog), _censored_share(model), names, covariates
    )


def numbers(result: Any, fit: Fit, wanted: list[str], alpha: float) -> pd.DataFrame:
    """The estimates and ends of the wanted parameters that the result has. A set has no estimate."""
    shown = [name for name in wanted if name in fit.names]
    positions = [fit.names.index(name) for name in shown]
    table = pd.DataFrame(np.nan, index=shown, columns=NUMBERS)
    if not shown:
        return table
    if fit.is_set:
        own = _own_names(result)
        table[["lower", "upper"]] = result.conf_set(alpha, cols=[own[k] for k in positions]).to_numpy()
        return table
    table["estimate"] = np.asarray(result.params)[positions]
    if getattr(result, "n_boot", None) != 0:
        table["std_err"] = np.asarray(result.bse)[positions]
        table[["lower", "upper"]] = np.asarray(result.conf_int(alpha))[positions]
    return table


def _own_names(result: Any) -> list[Any]:
    if isinstance(result, BoundsResults):
        return result.param_names  # its params would start a search
    return list(result.params.index if isinstance(result.params, pd.Series) else result.model.exog_names)


def _quantile_label(q: Any) -> str:
    return "q = " + ", ".join(f"{value:g}" for value in np.atleast_1d(q))


def _censored_share(model: Any) -> float:
    if isinstance(model, PHReg):
        return float(np.mean(model.status == 0))
    if not isinstance(model, CensoredModel):
        return np.nan
    censored = ~getattr(model, "completed", model.rows.get("status", np.ones(model.nobs, dtype=bool)))
    for side in model.rows.keys() & {"left", "right"} if "status" not in model.rows else ():
        censored = censored | (model.endog == model.rows[side])
    return float(censored.mean())


def faults(result: Any, names: list[str], alpha: float) -> list[str]:
    """What the result's own summary would warn of, so that the comparison does not hide it."""
    if isinstance(result, WaldResults):
        return [text for _, text in result._problems()]
    if not isinstance(result, BoundsResults):
        return []
    shown = [name for name in result.param_names if shared_name(name) in names]
    return [text for _, text in result.caveats(alpha, shown)]
