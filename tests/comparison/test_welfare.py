import warnings

import numpy as np
import pytest

from sm_partialid import GenGammaAFT, MixedPropHazard, welfare
from sm_partialid.exceptions import IdentificationWarning

CONSTANTS = {"severance": -0.233, "k1": 0.5, "k2": 0.9, "k3": 1.1}


def by_grid(low, high, severance, k1, k2, k3):
    e1 = np.linspace(low, high, 20_001)
    f = k3 * (np.exp(severance) - 1) / (np.exp(e1) - 1)
    return (k1 * (f / (1 - f) + e1 / k2))[(f >= 0) & (f <= 1)], f.min() < 0 or f.max() > 1


def test_ranges_agree_with_a_grid():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(300):
        span = np.sort(rng.uniform(-3, 3, 2))
        constants = dict(zip(CONSTANTS, [rng.uniform(-1, 1), *rng.uniform(0.2, 3, 3)], strict=True))
        gains, partly_invalid = by_grid(*span, **constants)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            res = welfare(span, **constants)
        assert bool(caught) == partly_invalid
        if not gains.size:
            seen.add("none")
            assert np.isnan([res.lower, res.upper]).all()
            continue
        seen.add((partly_invalid, 0 < gains.argmin() < gains.size - 1))
        assert res.lower == pytest.approx(gains.min(), rel=1e-6, abs=1e-6)
        assert res.upper == (np.inf if partly_invalid else pytest.approx(gains.max()))
    assert len(seen) == 5


def test_the_papers_set_gives_no_upper_bound():
    with pytest.warns(IdentificationWarning, match="holds only on"):
        res = welfare((-0.81, 0.48), **CONSTANTS)
    assert res.upper == np.inf
    assert res.used == pytest.approx((-0.81, np.log(1 + 1.1 * (np.exp(-0.233) - 1))))
    assert np.isnan(res.gain(0.2))
    assert "diverges" in str(res)
    assert len(res.plot().axes[0].patches) == 2


@pytest.mark.filterwarnings("ignore::sm_partialid.exceptions.IdentificationWarning")
@pytest.mark.parametrize(
    ("span", "changes", "expected"),
    [
        ((-np.inf, np.inf), {}, (-np.inf, np.inf)),
        ((np.nan, np.nan), {}, (np.nan, np.nan)),
        ((0.1, 0.2), {}, (np.nan, np.nan)),
        ((-1, 1), {"k3": 50}, (np.nan, np.nan)),
        ((-0.9, 1.8), {"severance": 0}, (-0.5, 1.0)),
    ],
)
def test_edge_cases(span, changes, expected):
    res = welfare(span, **CONSTANTS | changes)
    assert (res.lower, res.upper) == pytest.approx(expected, nan_ok=True)
    assert "Welfare gain" in res.summary().as_latex()
    assert res.plot().axes


def test_takes_a_hazard_fit_and_refuses_the_opposite_sign(recid):
    res = MixedPropHazard.from_formula("durat ~ married + priors", recid, status="event").fit()
    gains = welfare(res, "married", alpha=0.1, **CONSTANTS | {"severance": -0.01})
    assert gains.elasticities == tuple(res.conf_set(0.1).loc["married"])
    aft = GenGammaAFT.from_formula("durat ~ married", recid, status="event").fit()
    with pytest.raises(ValueError, match="opposite sign"):
        welfare(aft, "married", **CONSTANTS)


@pytest.mark.parametrize(
    ("span", "changes", "message"),
    [((1, 0), {}, "lower <= upper"), ((0, 1), {"k2": 0}, "k2"), ((0, 1), {"alpha": 0.1}, "omit")],
)
def test_bad_input(span, changes, message):
    with pytest.raises(ValueError, match=message):
        welfare(span, **CONSTANTS | changes)
