"""Ways to censor a spell, each with the bounds on survival that it leaves.

Spells end when z, which increases with time, reaches U / V for unit exponentials U and V, so that survival
is 1 / (1 + z). A rule draws the z at which each spell is censored, and gives Peterson's bounds at any z.
``scale`` is the z that the design's constants give that rule, and may differ by row.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import quad_vec
from scipy.special import erfcx, kv

from sm_partialid._typing import Floats


class Rule:
    """Censoring at z = scale."""

    def draw(self, scale: Floats, frailty: Floats, z: Floats, rng: np.random.Generator) -> Floats:
        return scale

    def bounds(self, scale: Floats, z: Floats) -> tuple[Floats, Floats]:
        return (z < scale) / (1 + z), 1 / (1 + np.minimum(z, scale))


class WithFrailty(Rule):
    """Censoring at z = scale V: those who would stay longest leave the sample first."""

    def draw(self, scale: Floats, frailty: Floats, z: Floats, rng: np.random.Generator) -> Floats:
        return scale * frailty

    def bounds(self, scale: Floats, z: Floats) -> tuple[Floats, Floats]:
        least, root = z / scale, np.sqrt(scale)
        decay = np.exp(-least * (1 + z))
        lost = np.sqrt(np.pi) / (2 * root) * (erfcx(0.5 / root) - decay * erfcx(root * least + 0.5 / root))
        return decay / (1 + z), decay / (1 + z) + lost


def _upper_bound(z: Floats, seen_density: Callable[[Floats], Floats]) -> Floats:
    """1 less the share seen to end by z. Integrating over 1 - survival keeps the integrand bounded."""
    top = z / (1 + z)

    def integrand(share: float) -> Floats:
        ended = share * top
        return top * seen_density(ended / (1 - ended)) / (1 - ended) ** 2

    return 1 - quad_vec(integrand, 0, 1, epsabs=1e-9, norm="max")[0]


@dataclass(frozen=True)
class CompetingRisk(Rule):
    """Censoring at z = scale (V U') ** power, for another unit exponential U'."""

    power: float

    def draw(self, scale: Floats, frailty: Floats, z: Floats, rng: np.random.Generator) -> Floats:
        return scale * (frailty * rng.exponential(size=len(z))) ** self.power

    def bounds(self, scale: Floats, z: Floats) -> tuple[Floats, Floats]:
        def at_risk(z: Floats, order: int) -> Floats:
            """The mean of V ** (order - 1) over those neither ended nor censored."""
            ratio = (z / scale) ** (1 / self.power) / (1 + z)
            return 2 * ratio ** (order / 2) * kv(order, 2 * (1 + z) * np.sqrt(ratio))

        return at_risk(z, 1), _upper_bound(z, lambda z: at_risk(z, 2))


@dataclass(frozen=True)
class AtRandom(Rule):
    """Censoring at z = scale E, where E is independent of all else: uniform on (0, 1), or log-logistic."""

    uniform: bool

    def draw(self, scale: Floats, frailty: Floats, z: Floats, rng: np.random.Generator) -> Floats:
        share = rng.random(len(z))
        return scale * (share if self.uniform else share / (1 - share))

    def bounds(self, scale: Floats, z: Floats) -> tuple[Floats, Floats]:
        def followed(z: Floats) -> Floats:
            return np.maximum(1 - z / scale, 0) if self.uniform else 1 / (1 + z / scale)

        return followed(z) / (1 + z), _upper_bound(z, lambda z: followed(z) / (1 + z) ** 2)


@dataclass(frozen=True)
class LastMoment(Rule):
    """A ``share`` of the rows with a finite scale are censored at z = scale times their own end."""

    share: float

    def draw(self, scale: Floats, frailty: Floats, z: Floats, rng: np.random.Generator) -> Floats:
        return np.where(rng.random(len(z)) < self.share, scale * z, np.inf)

    def bounds(self, scale: Floats, z: Floats) -> tuple[Floats, Floats]:
        share = self.share * np.isfinite(scale)
        return (1 - share) / (1 + z) + share / (1 + z / scale), (1 - share) / (1 + z) + share
