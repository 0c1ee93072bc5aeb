"""The law of the largest moment when ranks are uniform, by simulation."""

from dataclasses import dataclass

import numpy as np

from sm_partialid._cy.rank_sums import cell_scores
from sm_partialid._parallel import batches, stop_if_abandoned, stream
from sm_partialid._typing import Floats
from sm_partialid.bounds.exact.moments import Moments, Scores, gram_of, square_root

# Statistics this close count as tied, which favours acceptance. It covers single-precision sums.
TIE = 1e-4
MOST_SIMULATED_ROWS = 20_000
HEAVY_ROWS = 2_000
DRAWS_IN_A_BATCH = 128
# Few enough for their scores to stay in the processor's cache.
CELLS_IN_A_BLOCK = 256
NULL_STREAM = 1


def uses_normal_limit(nobs: int, scores: Scores) -> bool:
    """Whether the sample is so large, even in its rarest score, that most rows enter as a normal sum."""
    shares = scores.means / scores.tops
    return nobs > MOST_SIMULATED_ROWS and nobs * min(shares.min(), 1 - shares.max()) > 400


def normal_sums(weights_root: Floats, scores: Scores, draws: int, rng: np.random.Generator) -> Floats:
    """Draws from the normal limit of the sums, as weights by scores by draws."""
    noise = rng.standard_normal((len(weights_root), len(scores.starts), draws), dtype=np.float32)
    mixed = square_root(scores.covariance).astype(np.float32) @ noise
    return (weights_root.astype(np.float32) @ mixed.reshape(len(noise), -1)).reshape(noise.shape)


@dataclass(frozen=True)
class NullLaw:
    """The simulated statistics, in increasing order."""

    draws: Floats

    @classmethod
    def simulate(cls, moments: Moments, count: int, seed: int) -> "NullLaw":
        scores, weights, counts = moments.scores, moments.weights, moments.counts
        light_root = None
        if uses_normal_limit(int(counts.sum()), scores):
            # Rows with outlying weights are far from normal at any n, so they are still simulated.
            heaviest = np.argsort(-np.maximum(weights.max(axis=1), -weights.min(axis=1)), kind="stable")
            heavy = heaviest[np.cumsum(counts[heaviest]) <= HEAVY_ROWS]
            light_counts = counts.copy()
            light_counts[heavy] = 0
            light_root = square_root(gram_of(weights, light_counts))
            weights, counts = weights[heavy], counts[heavy]
        draws, rows, width = [], int(counts.sum()), len(scores.starts)
        shapes = [part.astype(np.float32) for part in (scores.starts, scores.lengths, scores.means)]
        for number, batch in enumerate(batches(count, min(DRAWS_IN_A_BATCH, 20_000_000 // (rows + 1)))):
            stop_if_abandoned()
            rng = stream(seed, NULL_STREAM, number)
            sums = np.zeros((weights.shape[1], width, len(batch)), dtype=np.float32)
            words = rng.bit_generator.random_raw(-(-rows * len(batch) // 2)).view(np.uint32)
            bits = words[: rows * len(batch)].reshape(rows, len(batch))
            by_cell = np.empty((min(len(counts), CELLS_IN_A_BLOCK), width, len(batch)), dtype=np.float32)
            for first in range(0, len(counts), CELLS_IN_A_BLOCK):
                some = counts[first : first + CELLS_IN_A_BLOCK]
                cell_scores(bits, some, *shapes, by_cell)
                block = weights[first : first + len(some)].T @ by_cell[: len(some)].reshape(len(some), -1)
                sums += block.reshape(sums.shape)
                bits = bits[some.sum() :]
            if light_root is not None:
                sums += normal_sums(light_root, scores, len(batch), rng)
            draws.append(moments.statistics(sums.astype(float)))
        return cls(np.sort(np.concatenate(draws)))

    def pvalue(self, statistic: float) -> float:
        """(1 + exceedances) / (1 + draws)."""
        return float(1 + np.count_nonzero(self.draws + TIE >= statistic)) / (1 + len(self.draws))

    def limit(self, alpha: float) -> float:
        """The largest statistic whose p-value is above ``alpha``."""
        exceedances = int(alpha * (1 + len(self.draws)) * (1 + 1e-12))
        return float(self.draws[-exceedances] + TIE) if exceedances else np.inf
