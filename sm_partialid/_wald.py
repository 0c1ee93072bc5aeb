"""The base of results that have a point estimate and a covariance."""

from typing import Any

import numpy as np
import patsy
from statsmodels.base.model import LikelihoodModelResults

from sm_partialid._results import BaseResults

FEW_CLUSTERS = 30


class WaldResults(BaseResults, LikelihoodModelResults):
    """statsmodels' tests of linear restrictions, for estimates that are held with their labels."""

    def _problems(self) -> list[tuple[type[Warning], str]]:
        """What a reader of these numbers must be warned of."""
        raise NotImplementedError

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """A test of each linear restriction, written as for statsmodels' ``t_test``."""
        return self._on_arrays().t_test(r_matrix, cov_p, use_t)

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """A joint test of linear restrictions, written as for statsmodels' ``wald_test``."""
        if not args and all(kwargs.get(name) is None for name in ("cov_p", "invcov")):
            # statsmodels takes a pseudo-inverse, which would drop a restriction that has small units.
            parsed = patsy.DesignInfo(list(self.params.index)).linear_constraint(r_matrix)
            size = np.abs(parsed.coefs) @ np.nan_to_num(self.bse.to_numpy())[:, None]
            size[size == 0] = 1.0
            r_matrix = (parsed.coefs / size, parsed.constants / size)
            kwargs.setdefault("scalar", True)
        return self._on_arrays().wald_test(r_matrix, *args, **kwargs)

    def _on_arrays(self) -> LikelihoodModelResults:
        """These estimates without labels: statsmodels' tests call methods that a pandas 3 Series lacks."""
        cov = self.normalized_cov_params.to_numpy()
        plain = LikelihoodModelResults(self.model, self.params.to_numpy(), cov)
        plain.use_t, plain.df_resid = self.use_t, getattr(self, "df_resid_inference", self.df_resid)
        return plain
