"""The bands and tests of the results in tests/product/saved/0.1.0. Run it with release 0.1.0 installed."""

import json
from pathlib import Path

import numpy as np

from sm_partialid.quantile import DecompositionResults

HERE = Path(__file__).parent


def numbers():
    saved = HERE.parents[1] / "product" / "saved" / "0.1.0"
    process, change = (
        DecompositionResults.load(saved / f"{name}.pkl") for name in ("process", "decomposition")
    )
    tables = {
        "process band": process.conf_set(0.1, uniform=True),
        "equal slopes": process.test_equal_slopes(),
        "band": change.conf_set(0.1, uniform=True),
        "normal": change.conf_set(0.1, kind="normal"),
        "tests": change.test_effects(),
        "by covariate": change.by_covariate(alpha=0.1),
        "by coefficient": change.by_coefficient(alpha=0.1, uniform=True),
        "hazard": change.hazard(change.quantiles.iloc[:, 0], alpha=0.1),
    }
    return {name: np.ravel(table).tolist() for name, table in tables.items()}


if __name__ == "__main__":
    (HERE / "saved_bands.json").write_text(json.dumps(numbers()) + "\n")
