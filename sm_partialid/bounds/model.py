"""What the two set-identified models share: the options of ``fit``, and what they hand to results."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

from sm_partialid._data import CensoredModel
from sm_partialid._data.options import check_choice, check_count, check_positive
from sm_partialid._parallel import as_seed, check_jobs
from sm_partialid._typing import Floats, Rng
from sm_partialid.bounds.binning import binned_exog, check_bins
from sm_partialid.bounds.methods import METHODS
from sm_partialid.bounds.plan import Plan
from sm_partialid.bounds.problems import Problem
from sm_partialid.bounds.problems.sampling import Sampling
from sm_partialid.bounds.queries import Caveat, Settings

_ROLES = {"weights": "Weights", "independent": "Independent cuts", "entry": "Entry", "lower": "Lower ends"}


class SetIdentifiedModel(CensoredModel):
    """A model that states a problem. A fit is a dict of plain ``settings``, which rebuild all else."""

    _title: ClassVar[str]
    _default_kappa: ClassVar[float]
    _expects_status: ClassVar[bool] = True

    def _parameter_names(self, settings: Settings) -> list[str]:
        raise NotImplementedError

    def _problem(self, settings: Settings) -> Problem:
        raise NotImplementedError

    def _scale(self) -> str:
        raise NotImplementedError

    def _model_facts(self, settings: Settings) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _model_notes(self, settings: Settings) -> list[str]:
        raise NotImplementedError

    def _caveats(self) -> list[Caveat]:
        return []

    def _independent_fit(self, settings: Settings) -> tuple[Floats, Floats]:
        """Estimates and standard errors under independent censoring, in the order of the parameters."""
        raise NotImplementedError

    def _exog(self, settings: Settings) -> Floats:
        return binned_exog(self, settings["bins"], settings["bin_value"])

    def _sampling(self) -> Sampling:
        return Sampling(*map(self.rows.get, Sampling._fields))

    def plan(self, settings: Settings) -> Plan:
        """The problem that a fit solves, and its description. Results call this; users call ``fit``."""
        facts, notes = self._model_facts(settings), self._model_notes(settings)
        given = {
            label: self.row_names[role].partition("=")[2].strip("'\"") or "yes"
            for role, label in _ROLES.items()
            if role in self.rows
        }
        if "groups" in self.rows:
            given["Clusters"] = f"{self.rows['groups'].max() + 1:,}"
        if settings["bins"]:
            given["Binned"] = ", ".join(f"{name} in {count}" for name, count in settings["bins"].items())
            notes.append(
                f"Binned at quantiles: {given['Binned']} groups ({settings['bin_value']}). "
                "The model is for the binned values."
            )
        return Plan(
            self._title,
            self._scale(),
            self._parameter_names(settings),
            self._problem(settings),
            self.sample_facts() + facts,
            {label: text for label, text in facts if not label.startswith("Quantile")} | given,
            notes,
            self._caveats(),
            partial(self._independent_fit, settings),
            self.new_exog,
        )

    def _settings(
        self,
        method: str,
        own: Mapping[str, Any],
        n_boot: int | None,
        effort: float,
        search_rng: Rng,
        rng: Rng,
        n_jobs: int | None,
        progress: bool | None,
    ) -> dict[str, Any]:
        """Check the options that both models take. ``own`` holds one method's options, None if left out."""
        chosen = METHODS[check_choice(method, "method", METHODS)]
        for name in (name for name, value in own.items() if value is not None and name not in chosen.options):
            owner = next(other for other in METHODS if name in METHODS[other].options)
            raise ValueError(
                f'{name}= belongs to method="{owner}", not to method="{method}". Leave {name}= out, or '
                f"choose "
                "that method."
            )
        for role in sorted(chosen.refused.keys() & self.rows.keys()):
            able = [f'method="{other}"' for other in METHODS if role not in METHODS[other].refused]
            raise ValueError(
                f'method="{method}" cannot use {self.row_names[role]}: {chosen.refused[role]}. '
                f"Use {' or '.join(able)}, or leave {role}= out."
            )
        kappa, normalize, bin_value = (own.get(name) for name in ("kappa", "normalize", "bin_value"))
        if normalize not in (None, True, False):
            raise ValueError(f"normalize must be True or False; got {normalize!r}.")
        seed, bin_value = as_seed(rng), bin_value or "mean"
        draws = chosen.default_draws if n_boot is None else check_count(n_boot, "n_boot", least=19)
        return {
            "method": method,
            "n_boot": chosen.default_draws and draws,
            "kappa": self._default_kappa if kappa is None else check_positive(kappa, "kappa"),
            "normalize": normalize is None or bool(normalize),
            "bins": check_bins(self, own.get("bins"), bin_value),
            "bin_value": bin_value,
            "seed": seed,
            "search_seed": seed if search_rng is None else as_seed(search_rng),
            "effort": check_positive(effort, "effort"),
            "n_jobs": check_jobs(n_jobs),
            "progress": progress,
        }
