"""From a model and checked options to the results of a Machado-Mata decomposition."""

from typing import Any

import numpy as np

from sm_partialid._saving import pack
from sm_partialid._typing import Floats
from sm_partialid.exceptions import IdentificationWarning, warn
from sm_partialid.quantile.data import QuantileData
from sm_partialid.quantile.decomposition.effects import Effects, Record
from sm_partialid.quantile.decomposition.group_processes import DEFAULT_GRID, GroupProcesses
from sm_partialid.quantile.decomposition.groups import Groups, check_reference, overlap_notes, read_groups
from sm_partialid.quantile.decomposition.results import DecompositionResults
from sm_partialid.quantile.distributions.fitted import checked_transform
from sm_partialid.quantile.distributions.grid import LEAST_GRID
from sm_partialid.quantile.distributions.mixture import Mixture, Transform
from sm_partialid.quantile.estimators.base import Settings
from sm_partialid.quantile.estimators.bootstrap import check_storage

DEFAULT_QUANTILES = np.arange(1, 10) / 10


def decompose(
    model: QuantileData,
    group: Any,
    *,
    q: Floats | None,
    grid: Floats | None,
    transform: Transform | None,
    reference: Any,
    method: str,
    settings: Settings,
    simulated: int | None,
    n_boot: int,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> DecompositionResults:
    """``CensoredQuantReg.machado_mata`` on checked options. Any error comes before the bootstrap."""
    if grid is not None and len(grid) < LEAST_GRID:
        raise ValueError(f"grid needs {LEAST_GRID} or more quantiles, and is better with 100. Leave it out.")
    check_storage(n_boot, 2 * len(DEFAULT_GRID if grid is None else grid), model.exog.shape[1])
    groups = Groups(model, *read_groups(model, group))
    held = check_reference(reference, groups.labels)
    groups.resampler(seed)
    fitted = GroupProcesses(groups, method, settings, grid, n_jobs, progress)
    q = _quantiles_to_report(q, fitted.edges)
    own = groups.samples[0]
    checked_transform(transform, Mixture.of(own.x.T, own.weights, fitted.coefs[0], fitted.edges))
    warnings = fitted.warnings + overlap_notes(groups, held)
    for note in warnings:
        warn(note, IdentificationWarning)

    record = Record(
        model,
        (groups.name, groups.labels, groups.codes),
        held,
        method,
        settings.bootstrap,
        q,
        fitted.grid,
        fitted.edges,
        fitted.coefs,
        fitted.bootstrap(n_boot, seed),
        simulated,
        seed,
        warnings + fitted.notes,
        pack(transform),
    )
    results = DecompositionResults(Effects(record, transform, n_jobs, progress))
    for category, note in results.caveats():
        warn(note, category)
    return results


def _quantiles_to_report(q: Floats | None, edges: Floats) -> Floats:
    wanted = DEFAULT_QUANTILES if q is None else q
    inside = wanted[(wanted >= edges[0]) & (wanted <= edges[-1])]
    if not inside.size:
        raise ValueError(
            f"Every quantile asked for lies outside the identified range of the grid, {edges[0]:g} to "
            f"{edges[-1]:g}. Give q= inside it."
        )
    return inside if q is None else q
