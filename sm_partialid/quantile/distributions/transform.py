"""The user's change of scale: checking that it rises, applying it, and naming the scale that it gives."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sm_partialid._display.names import scale_name
from sm_partialid._typing import Floats
from sm_partialid.quantile.distributions.mixture import Mixture, Transform

_POINTS_CHECKED = 200


def checked_transform(transform: Transform | None, mixtures: Sequence[Mixture]) -> Transform:
    """The transform, once it has proved increasing over the fitted values."""
    if transform is not None:
        fits = [mixture.quantiles(np.linspace(*mixture.covered, 41)[1:-1]) for mixture in mixtures]
        check_rises(transform, np.concatenate(fits), "the fitted values")
    return applied(transform)


def applied(transform: Transform | None) -> Transform:
    """The transform for arrays of any shape. It keeps NaN, and the side on which a value is unbounded."""
    return np.asarray if transform is None else partial(_apply, transform)


def check_rises(transform: Transform, values: Floats, what: str) -> None:
    """Refuse a function that is not finite, falls anywhere among the values, or is constant over them."""
    if not callable(transform):
        raise TypeError(f"transform must be a function such as np.exp; got {transform!r}.")
    low, high = np.nanmin(values), np.nanmax(values)
    points = np.union1d(values[~np.isnan(values)], np.linspace(low, high, _POINTS_CHECKED))
    changed = _apply(transform, points)
    if not np.isfinite(changed).all():
        fault = f"it is not finite at {points[~np.isfinite(changed)][0]:.4g}"
    elif (falls := changed < np.maximum.accumulate(changed) - 1e-12 * np.abs(changed)).any():
        fault = f"it falls at {points[falls][0]:.4g}"
    elif changed[0] == changed[-1] and not np.isclose(low, high, rtol=1e-9, atol=0):
        fault = "it is constant there"
    else:
        return
    raise ValueError(
        f"transform must be finite and increasing over {what}, {low:.4g} to {high:.4g}, as np.exp is "
        f"for a log outcome; {fault}."
    )


def transform_name(transform: object) -> str:
    """A function's name, if it has one that would tell a reader anything."""
    name = getattr(transform, "__name__", "")
    return name if name.isidentifier() else ""


def transformed_scale(outcome: str, name: str) -> str:
    """What the outcome is called after the transform of that name."""
    scale = scale_name(outcome)
    if name == "exp" and scale != outcome and scale.startswith("log "):
        return scale[5:-1] if scale.startswith("log (") else scale[4:]
    return f"{name}({scale})" if name else f"transformed {scale}"


def _apply(transform: Transform, values: Floats) -> Floats:
    flat = np.array(values, dtype=float).ravel()
    with np.errstate(all="ignore"):
        changed = np.asarray(transform(flat.copy()), dtype=float)
    if changed.shape != flat.shape:
        raise ValueError("transform must turn an array into one of the same shape, as np.exp does.")
    lost = np.isnan(flat) | np.isinf(flat) & ~np.isfinite(changed)
    return np.where(lost, flat, changed).reshape(np.shape(values))
