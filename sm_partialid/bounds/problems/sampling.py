"""How the rows came into the sample, and which were cut for reasons that cannot matter."""

from typing import NamedTuple

from sm_partialid._typing import Bools, Floats, Ints


class Sampling(NamedTuple):
    """Survey weights, clusters counted from 0, and the rows that the study's end cut; None if not given."""

    weights: Floats | None = None
    groups: Ints | None = None
    independent: Bools | None = None


class Sightings(NamedTuple):
    """When each spell was seen running. The fields are the attributes of a ``DurationModel``."""

    entry: Floats
    floor: Floats
    independent: Bools
    bracketed: Bools
    astride: Bools
    observed: Bools


class Rounding(NamedTuple):
    """Outcomes that are even over a period: row i stands for ``points[kinds[i]]``, in equal shares."""

    kinds: Ints
    points: Floats
