"""The arguments that say how spells were sampled, and the outcome within a recorded period."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sm_partialid import CensoredQuantReg, EndogCensoredMedian, GenGammaAFT
from sm_partialid._data import CensoredModel
from sm_partialid.exceptions import DataWarning

ROWS = pd.DataFrame(
    {"t": [1.0, 2, 3, 4, 5], "x": [0, 1, 0, 1, 1], "event": [1, 0, 1, 0, 1], "id": list("ppqqr")},
    index=list("abcde"),
)


def both_ways(model, **arguments):
    yield lambda: model.from_formula("t ~ x", ROWS, status="event", **arguments)
    yield lambda: model(ROWS["t"], ROWS[["x"]], status=ROWS["event"], **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"entry": [0, 2, 4, 0, 0]},
            r"at or after the exit.* 2 rows, such as row 'b' \(entry 2, outcome 2\)",
        ),
        ({"entry": [0, 0, -1, 0, 0]}, r"negative in 1 row, such as row 'c' \(entry -1"),
        ({"entry": [0, 0, np.inf, 0, 0]}, "infinite or undefined in 1 row"),
        ({"lower": [0, 0, 0, 9, 9]}, r"lower is above 't' in 2 rows, such as row 'd' \(lower 9, outcome 4\)"),
        ({"independent": [0, 2, 0, 1, 0]}, "independent must be 1 or True.* 1 row"),
        ({"shared": [1, 1, 2, 2, 3], "groups": [1, 1, 1, 2, 2]}, "different clusters, in 2 rows.*'c'"),
    ],
)
def test_impossible_rows_are_counted_and_shown(arguments, message):
    for build in both_ways(CensoredModel, **arguments):
        with pytest.raises(ValueError, match=message):
            build()


def test_a_value_that_says_nothing_may_be_missing():
    gaps = {"independent": [None, 1, 1, 0, None], "lower": [0, np.nan, 2, np.nan, 5]}
    for build in both_ways(CensoredModel, shared=ROWS["id"], **gaps):
        rows = pickle.loads(pickle.dumps(build())).rows
        assert_array_equal(rows["independent"], [False, True, False, False, False])
        assert_array_equal(rows["lower"], [0, 2, 2, 4, 5])
        assert_array_equal(rows["shared"], [0, 0, 1, 1, 2])


@pytest.mark.parametrize(
    ("model", "role", "other"),
    [
        (CensoredQuantReg, "entry", "MixedPropHazard"),
        (EndogCensoredMedian, "entry", "EndogCensoredMPH"),
        (GenGammaAFT, "shared", "MixedPropHazard"),
        (GenGammaAFT, "independent", "EndogCensoredMPH"),
        (GenGammaAFT, "right", "CensoredQuantReg"),
    ],
)
def test_a_refusal_names_the_model_that_can(model, role, other):
    for build in both_ways(model, **{role: 0}):
        with pytest.raises(ValueError, match=f"{model.__name__} cannot use {role}=.*{other}"):
            build()


def test_the_outcome_within_a_period_survives_saving():
    model = pickle.loads(pickle.dumps(CensoredModel.from_formula("np.log(7 * t) ~ x", ROWS)))
    assert_allclose(model.outcome_less(0.3), np.log(7 * (ROWS["t"] - 0.3)))
    assert_allclose(model.outcome_at([[0.5, -1]]), [[np.log(3.5), -np.inf]])
    assert model.outcome_less(1)[0] == model.outcome_less(1.5)[0] == -np.inf
    assert_allclose(CensoredModel(ROWS["t"], ROWS["x"]).outcome_less(1.5), ROWS["t"] - 1.5)


@pytest.mark.parametrize(("left", "message"), [("I(t + x)", "uses 't' and 'x'"), ("I(1 / t)", "rises with")])
def test_a_period_needs_one_column_and_a_rising_outcome(left, message):
    with pytest.raises(ValueError, match=message):
        CensoredModel.from_formula(f"{left} ~ x", ROWS).outcome_less(0.5)


def test_rows_are_not_dropped_by_their_outcome():
    with pytest.raises(ValueError, match=r"lower= is missing in 1 row with a completed spell.*Give 0"):
        CensoredModel.from_formula("t ~ x", ROWS, status="event", lower=[np.nan, np.nan, 2, np.nan, 5])
    with pytest.warns(DataWarning, match="by chance"):
        model = CensoredModel.from_formula("t ~ x", ROWS, status="event", lower=[np.nan, np.nan, 2, 4, 5])
    assert list(model.row_labels) == list("cde")
