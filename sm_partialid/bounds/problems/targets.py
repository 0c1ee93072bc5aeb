"""What a set can be about: a parameter, or a prediction."""

from collections.abc import Mapping
from typing import NamedTuple


class Prediction(NamedTuple):
    """The fit at one row of covariates: survival at the time ``at``, or the quantile numbered ``at``."""

    row: tuple[float, ...]
    at: float


# A parameter's position, or a prediction.
Target = int | Prediction
Fixed = Mapping[int, float]
