"""How the rows came into the sample, and which were cut for reasons that cannot matter."""

from typing import NamedTuple

from sm_partialid._typing import Bools, Floats, Ints


class Sampling(NamedTuple):
    """Survey weights, clusters counted from 0, and the rows that the study's end cut; None if not given."""

    weights: Floats | None = None
    groups: Ints | None = None
    independent: Bools | None = None
