"""Write api.md, and the table of models in choosing.md, from the code: python doc/tables.py"""

import inspect
import re
from collections import defaultdict
from pathlib import Path

import sksurvbias as sb
from sksurvbias._estimators.regressions.regression import Regression
from sksurvbias._inputs.design import LABELS, REFERRAL, Design
from sksurvbias._inputs.outcome.fields import COARSE

PAGE = Path(__file__).with_name("choosing.md")
ESTIMATES = {
    "TruncatedKaplanMeier": "the survival curve, by group",
    "TruncatedCoxPH": "hazard ratios, with strata",
    "TruncatedCoxnet": "hazard ratios of many covariates, under a lasso",
    "TruncatedCoxnetCV": "the same, at a cross-validated penalty",
    "TruncatedParametricAFT": "time ratios, and a distribution",
    "PiecewiseHazardEstimator": "the hazard, by any regressor",
    "CompletedEstimator": "what its model does, when follow-up after referral is short",
    "PrognosisModel": "the curve of a patient who has been referred",
    "TruncatedAalenJohansen": "cumulative incidence, by group",
    "TruncatedFineGray": "effects on one cause's incidence",
    "CauseSpecificEstimator": "each subject's incidence",
    "TruncatedTransformationModel": "odds ratios, or another error law",
    "TruncatedAFT": "time ratios, by least squares",
    "PairwiseTransformationModel": "odds ratios, from pairs",
    "MeanRateCoxPH": "hazard ratios, from mean rates",
    "BiasedSamplingTransformationModel": "the transformation models, under a known weight",
    "InverseWeightedEstimator": "any learner, from the events",
    "TruncCensTransformer": "the weights alone",
}
COMMON = "fit", "predict", "score", "set_params"
METHODS_INTRODUCTION = (
    "The estimators have `fit` and `score`, and most have `predict`. A *regression* is a model with "
    "coefficients and standard errors. A `CompletedEstimator` has the methods of the model that it wraps.\n\n"
)
MODULES = "diagnostics", "reporting", "plotting", "metrics", "model_selection", "datasets", "exceptions"


def _row(name: str) -> str:
    takes = getattr(sb, name)._takes
    lacking = [design for design in Design if design not in takes.designs]
    if set(takes.designs) == set(REFERRAL):
        limits = ["needs referral"]
    elif len(takes.designs) < len(lacking):
        limits = [f"takes only {' or '.join(design.words for design in takes.designs)}"]
    else:
        limits = [f"takes no {design.words}" for design in lacking]
    limits += [f"takes no `{field}`" for field in LABELS if field not in takes.fields]
    limits += [f"takes `{field}`" for field in COARSE if field in takes.fields]
    limits += ["must see every event"] * takes.every_event
    return f"| `{name}` | {ESTIMATES[name]} | {'; '.join(limits)} |\n"


def updated() -> str:
    """The page with today's table."""
    table = "| Class | Estimates | How it differs |\n|---|---|---|\n" + "".join(map(_row, ESTIMATES))
    return re.sub(r"\| Class \|.*?\n(?=\n)", table, PAGE.read_text("utf-8"), count=1, flags=re.DOTALL)


def _first_line(item: object) -> str:
    return re.sub(r":\w+:|(?<=`)`", "", inspect.getdoc(item).splitlines()[0])


def _methods(classes: list[type]) -> str:
    """Each public method once, with the classes that have it."""
    owners = defaultdict(list)
    for cls in classes:
        for name, method in inspect.getmembers(cls, inspect.isfunction):
            if name[0] != "_" and method.__module__.startswith("sksurvbias") and name not in COMMON:
                owners[name, _first_line(method)].append(cls.__name__)
    regressions = {cls.__name__ for cls in classes if issubclass(cls, Regression)}
    rows = []
    for (name, line), found in sorted(owners.items()):
        whose = "every regression" if set(found) == regressions else ", ".join(f"`{one}`" for one in found)
        rows.append(f"| `{name}` | {whose} | {line} |\n")
    return "\n## Methods\n\n" + METHODS_INTRODUCTION + "| Method | Of | What it does |\n|---|---|---|\n" + "".join(rows)


def api() -> str:
    """Every public name, with the first line of its docstring."""
    page = "# API\n\nEvery public name is here. `help()` and the [reference](reference.md) give its arguments.\n"
    for module in (sb, *(getattr(sb, name) for name in MODULES)):
        items = {name: item for name in sorted(module.__all__) if callable(item := getattr(module, name))}
        page += f"\n## {module.__name__}\n\n| Name | What it does |\n|---|---|\n"
        page += "".join(f"| `{name}` | {_first_line(item)} |\n" for name, item in items.items())
        if module is sb:
            page += _methods([item for item in items.values() if hasattr(item, "fit") or item is sb.TruncSurv])
    return page


if __name__ == "__main__":
    PAGE.write_text(updated(), "utf-8")
    PAGE.with_name("api.md").write_text(api(), "utf-8")
