import numpy as np
from numpy.typing import NDArray

from sm_partialid._typing import Floats, Ints

def survival_bounds(
    copies: NDArray[np.intc], ends: Ints, units: Ints, outlasted: Ints, times: int, width: int
) -> Floats: ...
def quantile_bounds(
    copies: NDArray[np.intc], ends: Ints, units: Ints, values: Floats, q: Floats, width: int
) -> Floats: ...
