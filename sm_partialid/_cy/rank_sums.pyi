import numpy as np
from numpy.typing import NDArray

from sm_partialid._typing import Floats, Ints

INSTRUCTION_SET: str

def cell_scores(
    ranks: NDArray[np.float32], counts: Ints, starts: Floats, lengths: Floats, means: Floats
) -> NDArray[np.float32]: ...
def log_baseline(basis: Floats, weibull: bool, parameters: Floats) -> tuple[Floats, Floats]: ...
def survival_terms(law: int, spread: float, log_z: Floats) -> Floats: ...
def band_totals(
    cells: Floats,
    counts: Ints,
    completed: NDArray[np.uint8],
    time_index: Ints,
    shares: Floats,
    terms: Floats,
    baseline_gradient: Floats,
    weights: NDArray[np.float32],
    starts: Floats,
) -> Floats: ...
