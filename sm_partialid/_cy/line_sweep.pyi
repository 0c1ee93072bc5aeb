import numpy as np
from numpy.typing import NDArray

from sm_partialid._typing import Floats, Ints

LANES: int

def sides_of(gaps: Floats, tie: float) -> NDArray[np.uint8]: ...
def add_rows(
    moments: Floats, weights: NDArray[np.float32], rows: Ints, times_plus: Floats, times_minus: Floats
) -> None: ...

class Walk:
    limit: float
    floor: float
    improved: bool
    unbounded: bool
    best: Floats
    def __init__(
        self,
        columns: Floats,
        thresholds: Floats,
        plus_counts: NDArray[np.float32],
        minus_counts: NDArray[np.float32],
        weight_rows: Ints,
        weights: NDArray[np.float32],
        base: Floats,
        tie: float,
        goal: Floats,
        limit: float,
        floor: float,
        climbing: bool,
    ) -> None: ...
    def run(
        self,
        points: Floats,
        axes: Floats,
        sweeps: int,
        temperature: float,
        penalty: float,
        lead: float,
        radius: float,
        long_share: float,
        seed: int,
    ) -> Floats: ...
