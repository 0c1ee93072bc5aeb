"""Fits by statsmodels: Cox, QuantReg and least squares, regularized or not."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.regression.quantile_regression import QuantReg

from sm_partialid._display.names import HAZARD, scale_name
from sm_partialid.comparison.entries import GIVEN_COVARIATES, NUMBERS


def quantile_label(q: Any) -> str:
    """The name of a model of these quantiles."""
    return "q = " + ", ".join(f"{value:g}" for value in np.atleast_1d(q))


def facts(result: Any) -> dict[str, Any]:
    """The fields of a ``Fit`` that depend on the kind of model."""
    model = result.model
    if isinstance(model, PHReg):
        kind, method, specification = "Cox", "partial lik.", _cox_specification(result)
        sample = {
            "scale": HAZARD,
            "censoring": GIVEN_COVARIATES,
            "censored_share": float(np.mean(model.status == 0)),
        }
    else:
        kind = quantile_label(result.q) if isinstance(model, QuantReg) else "mean"
        method, specification = type(model).__name__, _regression_specification(result)
        sample = {"scale": scale_name(model.endog_names), "censoring": "ignored", "censored_share": np.nan}
    if _is_penalized(result) or _is_refitted(result):
        method += ", regularized"
    return {"model": kind, "method": method, "specification": specification, **sample}


def _cox_specification(result: Any) -> dict[str, str]:
    model = result.model
    # statsmodels 0.14 keeps the groups on the model alone.
    groups = getattr(result, "groups", model.groups)
    found = {"Baseline": "unspecified", "Frailty": "none", "Ties": model.ties}
    if model.entry is not None and np.any(model.entry):
        found["Entry"] = "given"
    if model.offset is not None:
        found["Offset"] = "given"
    for label, codes in (("Strata", model.strata), ("Clusters", groups)):
        if codes is not None:
            found[label] = f"{len(pd.unique(np.ravel(codes))):,}"
    return found | {"Covariance": "nonrobust" if groups is None else "cluster"}


def _regression_specification(result: Any) -> dict[str, str]:
    found = {}
    if np.ptp(getattr(result.model, "weights", 1.0)) > 0:
        found["Weights"] = "given"
    if hasattr(result, "cov_type") and not isinstance(result.model, QuantReg):
        found["Covariance"] = result.cov_type
        if result.cov_type == "cluster":
            found["Clusters"] = " and ".join(f"{count:,}" for count in np.ravel(result.n_groups))
    return found


def _is_penalized(result: Any) -> bool:
    return not hasattr(result, "conf_int")


def _is_refitted(result: Any) -> bool:
    return bool(getattr(result, "regularized", False))


def wald_numbers(result: Any, alpha: float, has_inference: bool) -> pd.DataFrame:
    """The estimates of any result with statsmodels' members, and their inference if it has any."""
    table = pd.DataFrame({"estimate": np.asarray(result.params)}).reindex(columns=[*NUMBERS, "pvalue"])
    if has_inference:
        table["std_err"], table["pvalue"] = np.asarray(result.bse), np.asarray(result.pvalues)
        table[["lower", "upper"]] = np.asarray(result.conf_int(alpha))
    return table


def numbers(result: Any, alpha: float) -> tuple[pd.DataFrame, list[str]]:
    """The numbers of every parameter, and the reasons to doubt them."""
    if _is_penalized(result):
        return wald_numbers(result, alpha, False), ["A regularized fit has no standard errors or intervals."]
    with np.errstate(invalid="ignore"):  # a coefficient that the penalty dropped is 0 over 0
        table = wald_numbers(result, alpha, True)
    if not _is_refitted(result):
        return table, []
    table.loc[table["std_err"] == 0, table.columns[1:]] = np.nan
    return table, ["The intervals ignore that a penalty chose the covariates, and may not keep their level."]
