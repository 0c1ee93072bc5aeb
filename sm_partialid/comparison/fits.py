"""One description for every kind of result that can be compared: ours, statsmodels' and published ones."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.regression.linear_model import RegressionModel

from sm_partialid._data import CensoredModel
from sm_partialid._display.cells import PValue
from sm_partialid._display.names import HAZARD, scale_name
from sm_partialid.bounds.results import BoundsResults
from sm_partialid.comparison import outside, published
from sm_partialid.comparison.entries import INTERCEPT, NUMBERS, Entry, Fit
from sm_partialid.comparison.rows import shared_name
from sm_partialid.duration.aft import GenGammaAFT
from sm_partialid.duration.hazard_model import HazardModel


def describe(result: Any, label: str) -> Fit:
    """Read a result without computing any interval."""
    if isinstance(result, pd.DataFrame):
        return published.describe(result, label)
    model: Any = getattr(result, "model", None)
    is_set = isinstance(result, BoundsResults)
    is_known = isinstance(model, CensoredModel | PHReg | RegressionModel)
    if not is_set and not (is_known and hasattr(result, "params")):
        raise TypeError(
            f"{label} is a {type(result).__name__}. Give the result of fit() from an sm_partialid model or "
            "from statsmodels' PHReg, QuantReg or OLS, or a DataFrame of published intervals."
        )
    if not is_set and np.ndim(result.params) != 1:
        raise TypeError(f"{label} holds many quantiles. Give each as its own column, as in process[0.5].")
    if model.endog is None:
        raise ValueError(f"{label} has lost its sample to remove_data(). Compare first, or fit it again.")
    names = [shared_name(name) for name in _own_names(result)]
    if len(set(names)) < len(names):
        raise ValueError(f"{label} has two parameters of one name, in {names}. Rename a column.")
    columns = [name for name in map(shared_name, model.exog_names) if name != INTERCEPT]
    covariates = [name for name in names if name in columns]
    facts = _facts(result) if isinstance(model, CensoredModel) else outside.facts(result)
    if facts["scale"] == HAZARD and model.endog_names != "y":
        facts["specification"] = {"Duration": scale_name(model.endog_names), **facts["specification"]}
    return Fit(**facts, is_set=is_set, nobs=len(model.endog), names=names, covariates=covariates)


def _facts(result: Any) -> dict[str, Any]:
    model, outcome = result.model, scale_name(result.model.endog_names)
    if isinstance(model, HazardModel):
        kind, scale = "MPH" if model.frailty.names else "PH", HAZARD
    elif isinstance(model, GenGammaAFT):
        kind, scale = "AFT", scale_name(f"log({outcome})")
    else:
        kind, scale = outside.quantile_label(result.q), outcome
    censored = ~getattr(model, "completed", model.rows.get("status", np.ones(model.nobs, dtype=bool)))
    for side in model.rows.keys() & {"left", "right"} if "status" not in model.rows else ():
        censored = censored | (model.endog == model.rows[side])
    return {
        "model": kind,
        "method": result.method,
        "scale": scale,
        "censoring": result.censoring_assumption,
        "censored_share": float(censored.mean()),
        "specification": result.specification(),
    }


def _own_names(result: Any) -> list[Any]:
    if isinstance(result, BoundsResults):
        return result.param_names  # its params would start a search
    return list(result.params.index if isinstance(result.params, pd.Series) else result.model.exog_names)


def read(label: str, result: Any, fit: Fit, wanted: list[str], alpha: float) -> Entry:
    """The numbers of the wanted parameters that a result has, and what its own summary would warn of."""
    shown = [name for name in wanted if name in fit.names]
    positions = [fit.names.index(name) for name in shown]
    if isinstance(result, BoundsResults):
        own = [result.param_names[k] for k in positions]
        table = result.conf_set(alpha, cols=own) if own else pd.DataFrame()
        # A test of a set takes a search, so it waits until stars are asked for.
        tests: dict[str, PValue] = {
            name: partial(_pvalue_of_zero, result, its)
            for name, its in zip(shown, own, strict=True)
            if fit.scale_of(name)
        }
        faults = [text for _, text in result.caveats(alpha, own)] if own else []
    else:
        if isinstance(result, pd.DataFrame):
            table, faults = published.numbers(result, label), []
        elif isinstance(result.model, CensoredModel):
            table = outside.wald_numbers(result, alpha, getattr(result, "n_boot", None) != 0)
            # With no standard error and an open end, the value is only where the search stopped.
            table.loc[
                table["std_err"].isna() & np.isinf(table[["lower", "upper"]]).any(axis=1), "estimate"
            ] = np.nan
            faults = [text for _, text in result.caveats()]
        else:
            table, faults = outside.numbers(result, alpha)
        table = table.iloc[positions]
        tests = {name: p for name, p in zip(shown, table["pvalue"], strict=True) if not np.isnan(p)}
    return Entry(label, fit, table.reindex(columns=NUMBERS).set_axis(shown).astype(float), faults, tests)


def _pvalue_of_zero(result: BoundsResults, name: str) -> float:
    try:
        return result.test_param(name, 0.0).pvalue
    except ValueError:  # the user's bounds= rule 0 out, so the data were not asked
        return np.nan
