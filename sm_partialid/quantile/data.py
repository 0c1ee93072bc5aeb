"""What results may ask of a quantile model: its rows, and predictions for new ones."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sm_partialid._data import CensoredModel
from sm_partialid._data.columns import align, as_floats, as_frame
from sm_partialid._data.expressions import per_row
from sm_partialid._typing import Floats, Ints, PerRow
from sm_partialid.quantile.estimators.sample import Sample


class QuantileData(CensoredModel):
    """The part of ``CensoredQuantReg`` that knows nothing of fits."""

    @cached_property
    def used(self) -> Any:
        """The rows that count: those of zero weight are not even resampled."""
        weights = self.rows.get("weights", np.ones(1))
        return slice(None) if weights.all() else weights > 0

    @cached_property
    def sample(self) -> Sample:
        """The rows that count, as the estimators take them."""

        def column(role: str, default: float) -> Floats:
            return self.rows.get(role, np.broadcast_to(default, self.nobs))

        right = column("right", np.inf)
        completed = self.rows.get("status", self.endog < right)
        sample = Sample(
            self.endog, self.exog, column("weights", 1.0), column("left", -np.inf), right, completed
        )
        return sample.take(self.used)

    @property
    def clusters(self) -> Ints | None:
        """The cluster of each row of ``sample``."""
        return self.rows["groups"][self.used] if "groups" in self.rows else None

    def sample_facts(self) -> list[tuple[str, str]]:
        """The lines about the sample that open every summary."""
        facts = super().sample_facts()
        for role in ("left", "right"):
            if role in self.rows:
                count = int(np.sum(self.endog == self.rows[role]))
                facts.append((f"At {role} limit", f"{count:,} ({count / self.nobs:.1%})"))
        if "weights" in self.rows:
            facts.append(("Sum of weights", f"{self.rows['weights'].sum():,.6g}"))
        return facts

    def specification(self) -> dict[str, str]:
        """The limits, weights and clusters that were given, by label."""

        def source(role: str) -> str:
            values = self.rows[role]
            if role in ("left", "right") and np.all(values == values[0]):
                return f"{values[0]:.4g}"
            return self.row_names[role].partition("=")[2].strip("'\"") or "given"

        labels = {"left": "Left limit", "right": "Right limit", "weights": "Weights"}
        found = {label: source(role) for role, label in labels.items() if role in self.rows}
        if "groups" in self.rows:
            found["Clusters"] = f"{self.rows['groups'].max() + 1:,} ({source('groups')})"
        return found

    def predict(self, params: Any, exog: Any = None) -> Floats:
        """The latent quantile ``exog @ params``, for the sample or for new rows."""
        return self.new_exog(exog)[0] @ np.asarray(params, dtype=float)

    def predictions(
        self, params: Floats, exog: Any, censored: bool, left: PerRow, right: PerRow
    ) -> tuple[Floats, pd.Index]:
        """Rows by quantiles, and the rows' labels."""
        design, labels = self.new_exog(exog)
        if not censored:
            if left is not None or right is not None:
                raise ValueError("left= and right= cut the prediction only with censored=True.")
            return design @ params.T, labels
        if left is None and right is None and not self.rows.keys() & {"left", "right"}:
            raise ValueError("censored=True needs a limit, and the model has none. Give left= or right=.")
        low = self._new_limit("left", left, exog, labels, -np.inf)
        high = self._new_limit("right", right, exog, labels, np.inf)
        return np.clip(design @ params.T, low[:, None], high[:, None]), labels

    def _new_limit(self, role: str, value: PerRow, exog: Any, labels: pd.Index, none: float) -> Floats:
        if isinstance(value, str):
            if exog is None:
                raise ValueError(f"{role}={value!r} names a column: pass the table of rows as exog.")
            table = {k: np.atleast_1d(v) for k, v in exog.items()} if isinstance(exog, dict) else exog
            return as_floats(per_row(value, as_frame(table), {}, role)[0], role)
        if value is not None:
            return as_floats(align(value, labels, role), role)
        own = self.rows.get(role, np.array([none]))
        if exog is not None and np.any(own != own[0]):
            raise ValueError(f"The model's {role} limit differs by row, so new rows need {role}= as well.")
        return own if exog is None else own[:1]
