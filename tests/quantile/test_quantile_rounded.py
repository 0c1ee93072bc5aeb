"""Rounded times in quantile regression."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sm_partialid import CensoredQuantReg


def weeks(n, seed=0):
    """Spells that are even on (0, 4), or on (0, 7) if treated, so that spreading them is exact."""
    rng = np.random.default_rng(seed)
    treated = np.arange(n) % 2
    exact = rng.uniform(0, 4 + 3 * treated)
    return pd.DataFrame({"treated": treated, "exact": exact, "weeks": np.ceil(exact)}), rng


def test_cells_get_the_quantiles_of_their_histograms():
    table, _ = weeks(2000)
    model = CensoredQuantReg.from_formula("np.log(weeks) ~ 0 + C(treated)", table, resolution=1)
    levels = [0.1, 0.45, 0.8]
    for fitted, (_, cell) in zip(
        model.fit(levels, n_boot=0).params.to_numpy(), table.groupby("treated"), strict=True
    ):
        shares = np.cumsum(np.bincount(cell.weeks.astype(int))) / len(cell)
        assert_allclose(np.exp(fitted), np.interp(levels, shares, np.arange(len(shares))), atol=0.005)


def test_a_row_counts_once_in_the_bootstrap():
    table, _ = weeks(1000)
    result = CensoredQuantReg(table.weeks[::2], np.ones(500), resolution=1).fit(0.5, n_boot=400, rng=0)
    assert_allclose(result.bse, 4 * 0.5 / np.sqrt(500), rtol=0.2)
    assert not result.caveats() and "resolution" not in " ".join(result.summary().notes)


@pytest.mark.parametrize("method", ["powell", "hkp", "peng-huang"])
@pytest.mark.parametrize("censored_at", ["end", "within"])
def test_censoring_is_placed_as_it_is_said_to_be(method, censored_at):
    table, rng = weeks(6000)
    limit = rng.uniform(1, 9, 6000)
    limit = np.ceil(limit) if censored_at == "end" else limit
    table = table.assign(event=table.exact <= limit, limit=np.ceil(limit))
    table["weeks"] = np.minimum(table.weeks, table.limit)
    known = {"right": "limit"} if method == "powell" else {}
    model = CensoredQuantReg.from_formula(
        "weeks ~ treated", table, status="event", resolution=1, censored_at=censored_at, **known
    )
    options = {"step": 0.005} if method == "peng-huang" else {"n_starts": 1}
    assert_allclose(model.fit(0.6, method=method, n_boot=0, **options).params, [2.4, 1.8], atol=0.2)
    lost = model.sample.y[~model.sample.completed] - np.repeat(table.weeks[~table.event], 4)
    assert_allclose(lost.mean(), 0 if censored_at == "end" else -0.5, atol=1e-9)


def test_neither_the_order_of_rows_nor_saving_changes_the_fit():
    table, rng = weeks(300)
    table = table.assign(w=rng.integers(3, size=300), weeks=table.weeks.clip(1, 5))

    def fit(rows):
        options = {"left": 0.0, "right": np.log(5), "weights": "w", "resolution": 1}
        return CensoredQuantReg.from_formula("np.log(weeks) ~ treated", rows, **options).fit(0.4, rng=0)

    first = fit(table)
    assert_allclose(fit(table.sample(frac=1, random_state=0)).params, first.params, atol=1e-12)
    assert_allclose(pickle.loads(pickle.dumps(first)).bse, first.bse)
    assert first.specification()["Resolution"] == "1"


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        ("weeks", {"resolution": 0}, "resolution"),
        ("weeks", {"censored_at": "end"}, "needs resolution="),
        ("weeks", {"resolution": 1, "censored_at": "start"}, "censored_at must be"),
        ("I(-weeks)", {"resolution": 1}, "rises with"),
        ("I(weeks + exact)", {"resolution": 1}, "one data column"),
    ],
)
def test_bad_rounding_is_refused(outcome, options, message):
    with pytest.raises(ValueError, match=message):
        CensoredQuantReg.from_formula(f"{outcome} ~ treated", weeks(50)[0], **options)
