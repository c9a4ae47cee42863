"""Where the classes and functions of earlier releases are now. A pickle names each by its module."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# Each old module, or one name in it after a colon, and its place today.
ALIASES = {
    "_estimators.aalen_johansen": "_estimators.curves.aalen_johansen",
    "_estimators.aft": "_estimators.regressions.aft",
    "_estimators.bivariate": "_estimators.curves.bivariate",
    "_estimators.compact": "_estimators.core.compact",
    "_estimators.competing": "_estimators.wrappers.competing",
    "_estimators.competing:TruncatedFineGray": "_estimators.regressions.subdistribution",
    "_estimators.cox": "_estimators.regressions.cox",
    "_estimators.inference": "_solvers.estimate",
    "_estimators.kaplan_meier": "_estimators.curves.kaplan_meier",
    "_estimators.parametric_aft": "_estimators.regressions.parametric_aft",
    "_estimators.piecewise": "_estimators.wrappers.piecewise",
    "_estimators.predicted": "_estimators.core.predicted",
    "_estimators.transformation": "_estimators.regressions.transformation",
    "_estimators.transformer": "_estimators.core.transformer",
    "_estimators.wrapper": "_estimators.wrappers.wrapper",
    "_inputs.coding": "_inputs.matrix.coding",
    "_inputs.covariates": "_inputs.matrix.covariates",
    "_inputs.model_matrix": "_inputs.matrix.model_matrix",
    "_inputs.outcomes": "_inputs.outcome.outcomes",
    "_inputs.time_varying": "_inputs.matrix.time_varying",
    "_solvers.aft": "_solvers.failure_time.least_squares",
    "_solvers.bivariate": "_solvers.nonparametric.pairs",
    "_solvers.design": "_solvers.scaled",
    "_solvers.design:Design": "_solvers.scaled:ScaledCovariates",
    "_solvers.design:VaryingDesign": "_solvers.scaled:VaryingCovariates",
    "_solvers.families": "_solvers.failure_time.families",
    "_solvers.fine_gray": "_solvers.cox.fine_gray",
    "_solvers.interaction_curves": "_solvers.cox.interaction_curves",
    "_solvers.kaplan_meier": "_solvers.nonparametric.marginal_curves",
    "_solvers.least_squares": "_solvers.failure_time.least_squares",
    "_solvers.likelihoods": "_solvers.failure_time.likelihoods",
    "_solvers.marginal_curves": "_solvers.nonparametric.marginal_curves",
    "_solvers.mean_rate": "_solvers.cox.mean_rate",
    "_solvers.mean_rate_smooth": "_solvers.cox.mean_rate_smooth",
    "_solvers.pairs": "_solvers.nonparametric.pairs",
    "_solvers.pairwise": "_solvers.transformation_models.pairwise",
    "_solvers.parametric": "_solvers.failure_time.parametric",
    "_weights.axis": "_weights.surfaces.axis",
    "_weights.given": "_weights.surfaces.given",
    "_weights.legs": "_weights.paths.legs",
    "_weights.levels": "_weights.surfaces.levels",
    "_weights.one_time": "_weights.surfaces.one_time",
    "_weights.path_hazards": "_weights.paths.path_hazards",
    "_weights.staircase": "_weights.surfaces.staircase",
    "_weights.surface": "_weights.surfaces.surface",
    "_weights.thin": "_weights.paths.thin",
    "_weights.walker": "_weights.surfaces.walker",
    "_weights.walks": "_weights.paths.walks",
    "_weights.window": "_weights.surfaces.window",
}


def renaming(**new_names: str) -> Callable[[Any, dict[str, Any]], None]:
    """A `__setstate__` for a class whose attributes had other names in a release: `renaming(old_name="new_name")`."""

    def set_state(item: Any, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(item)[new_names.get(name, name)] = value  # not setattr, which a frozen dataclass refuses

    return set_state


def _find(old_module: str, name: str) -> Any:
    """Import the class or function that a pickle knows as `name` in `old_module`."""
    if name.startswith("__"):  # tools that look through all modules must not import anything
        raise AttributeError(name)
    place = ALIASES.get(f"{old_module}:{name}", ALIASES[old_module])
    new_module, _, new_name = place.partition(":")
    return getattr(import_module(f".{new_module}", __package__), new_name or name)


def _register_old_modules() -> None:
    """Make each old module importable, as an empty one that looks up its names only when they are asked for."""
    for old in ALIASES:
        if ":" not in old:
            module = ModuleType(f"{__package__}.{old}")
            vars(module)["__getattr__"] = partial(_find, old)
            sys.modules[module.__name__] = module


_register_old_modules()
