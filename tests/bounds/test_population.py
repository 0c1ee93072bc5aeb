import numpy as np
import pytest
from numpy.testing import assert_allclose

from sm_partialid import datasets, mph_identified_set, quantile_identified_set
from sm_partialid.exceptions import EmptySetWarning

HAZARD_DESIGNS = [1, 2, 3, "2.2", "B.2", "B.3-RC1", "B.3-RC2", "last-moment", "heavy"]


@pytest.mark.parametrize(
    ("number", "intercept", "expected"),
    [
        (1, False, [0.33, 0.33]),
        (2, False, [0.0817, 0.3343]),
        (2, True, [0.0774, 0.5826]),
        (3, False, [-0.1457, 0.3456]),
        (3, True, [-0.1500, 0.5942]),
    ],
)
def test_median_sets_match_independently_computed_values(number, intercept, expected):
    assert_allclose(
        datasets.median_design(number, intercept=intercept).identified_set().loc["x"], expected, atol=1e-4
    )


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        (1, [[-0.5, -0.5], [1.5, 1.5], [1, 1]]),
        (2, [[-0.5469, -0.3705], [1.316, 1.623], [0.352, 1.011]]),
        (3, [[-0.5729, -0.4143], [1.342, 1.614], [0.350, 1.011]]),
    ],
)
def test_hazard_sets_match_independently_computed_values(number, expected):
    assert_allclose(datasets.mph_design(number).identified_set(), expected, atol=1e-3)


@pytest.mark.parametrize("name", HAZARD_DESIGNS)
def test_known_bounds_are_the_limits_of_the_samples(name):
    design, times = datasets.mph_design(name, cells=4), np.array([0.3, 1.0, 2.5, 9.0])
    spells = design.sample(200_000, rng=0)
    lower, upper = design.survival_bounds(times)
    for cell, (_, rows) in enumerate(spells.groupby("x")):
        beyond = rows["spell"].to_numpy()[:, None] > times
        assert_allclose(beyond.mean(axis=0), lower[cell], atol=0.01)
        assert_allclose(
            (beyond | (rows["event"].to_numpy()[:, None] == 0)).mean(axis=0), upper[cell], atol=0.01
        )


@pytest.mark.parametrize("number", [1, 2, 3])
def test_known_quantile_bounds_are_the_limits_of_the_samples(number):
    design = datasets.median_design(number, cells=3)
    spells = design.sample(300_000, rng=0)
    low = np.log(spells["spell"])
    observed = [ends.groupby(spells["x"]).median() for ends in (low, low.where(spells["event"] == 1, 1e9))]
    assert_allclose(observed, design.quantile_bounds(), atol=0.035)


def test_bounds_that_no_model_meets_give_an_empty_set():
    with pytest.warns(EmptySetWarning):
        assert (
            quantile_identified_set({"c": [1, 1, 1], "x": [0, 1, 2]}, [0, 5, 0], [1, 6, 1])
            .isna()
            .all(axis=None)
        )
    with pytest.warns(EmptySetWarning):
        assert mph_identified_set({"c": [1]}, [1, 2], [[0.1, 0.8]], [[0.2, 0.9]]).isna().all(axis=None)
