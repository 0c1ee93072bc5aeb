from enum import IntEnum

from sm_partialid._typing import Floats

class Outcome(IntEnum):
    SOLVED = 0
    UNIDENTIFIED = 1
    STALLED = 2

class Simplex:
    def __init__(self, x: Floats, y: Floats, exact_y: Floats, reach: Floats, noise: float) -> None: ...
