"""Where the searches of a hazard model start, and how they measure distance."""

import numpy as np

from sm_partialid._typing import Floats
from sm_partialid.bounds.problems.geometry import Geometry
from sm_partialid.bounds.problems.hazard_family import HazardFamily
from sm_partialid.duration.families import LinearBaseline, Step

STARTING_VARIANCES = (0.0, 1.0, 5.0, 50.0)


def hazard_geometry(family: HazardFamily, rows: Floats, times: Floats, hazards: Floats) -> Geometry:
    """From rough cumulative ``hazards`` at pairs of ``rows`` and ``times``: a start for each of several
    frailty variances, and the root mean square change in log z as the distance."""
    variances = STARTING_VARIANCES if family.has_frailty else (0.0,)
    starts = [_rough_fit(family, rows, times, hazards, variance) for variance in variances]
    # Unit levels: each piece then weighs by its exposure, however few spells end in it.
    slopes = family.log_baseline(family.basis(times), np.zeros(family.size))[1]
    index = np.column_stack([rows, slopes, np.zeros(len(rows))])[:, : family.size] / np.sqrt(len(rows))
    # A little ridge, since the data may say nothing of a piece or of the shape.
    ridge = np.zeros(family.size)
    ridge[family.pieces] = 0.03
    ridge[family.pieces.stop :] = 1.0
    return Geometry.of_rows(starts, np.vstack([index, np.diag(ridge)]))


def _rough_fit(family: HazardFamily, rows: Floats, times: Floats, hazards: Floats, variance: float) -> Floats:
    """Parameters under which log z is near the value that gives ``hazards``."""
    theta = np.zeros(family.size)
    log_z = family.frailty.log_z_at(hazards, variance)
    if isinstance(family.baseline, LinearBaseline):
        levels = _rough_log_levels(family.baseline, times, log_z)
        theta[family.pieces] = levels[1:] - levels[0] if family.baseline.normalized else levels
        columns, log_z = rows, log_z - family.log_baseline(family.basis(times), theta)[0]
    else:
        columns = np.column_stack([rows, np.log(times)])
    usable = np.isfinite(log_z)
    scale = np.abs(columns).max(axis=0)
    scale[scale == 0] = 1.0
    theta[: len(scale)] = np.linalg.lstsq(columns[usable] / scale, log_z[usable], rcond=None)[0] / scale
    if not family.has_levels and theta[family.k] <= 0:
        theta[family.k] = 1.0
    if family.has_frailty:
        theta[-1] = family.to_raw(family.size - 1, variance)
    return theta


def _rough_log_levels(baseline: LinearBaseline, times: Floats, log_z: Floats) -> Floats:
    """Each piece's level, from the climb of z across it."""
    ends = np.r_[baseline.breaks, max(times.max(), 1.5 * baseline.breaks[-1])]
    if isinstance(baseline, Step):
        ends = np.nextafter(ends[1:], 0)
    order = np.argsort(times)
    reached = np.interp(ends, times[order], np.maximum.accumulate(log_z[order]))
    climbs = np.maximum(np.diff(reached, prepend=-np.inf), 0.01)
    return reached + np.log(-np.expm1(-climbs)) - np.log(np.diag(baseline.exposure(ends)))
