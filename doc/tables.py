"""Write api.md, the table of models in choosing.md and that of fields in outcomes.md: python doc/tables.py"""

import inspect
import re
from collections import defaultdict
from pathlib import Path

import sksurvbias as sb
from sksurvbias._estimators.regressions.regression import Regression
from sksurvbias._inputs.design import REFERRAL, Design
from sksurvbias._inputs.outcome.fields import FIELDS, Field, TakenBy

DOC = Path(__file__).parent
ESTIMATES = {
    "TruncatedKaplanMeier": "the survival curve, by group",
    "TruncatedCoxPH": "hazard ratios, with strata",
    "TruncatedCoxnet": "hazard ratios of many covariates, under a lasso",
    "TruncatedCoxnetCV": "the same, at a cross-validated penalty",
    "TruncatedParametricAFT": "time ratios, and a distribution",
    "TruncatedParametricPH": "hazard ratios, and a smooth hazard",
    "PiecewiseHazardEstimator": "the hazard, by any regressor",
    "CommunityEstimator": "what its model does, for everyone with the disease, referred or not",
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
    "The estimators have `fit`, and most have `predict` and `score`. A *regression* is a model with "
    "coefficients and standard errors. A `CompletedEstimator` or a `CommunityEstimator` has the methods of the "
    "model that it wraps.\n\n"
)
MODULES = "diagnostics", "reporting", "plotting", "metrics", "model_selection", "datasets", "exceptions"


def _table(header: list[str], rows: list[list[str]]) -> str:
    """A table in Markdown."""
    lines = [f"| {' | '.join(cells)} |\n" for cells in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|\n")
    return "".join(lines)


def _page_with_table(page: str, header: list[str], rows: list[list[str]]) -> str:
    """The text of a page, with new rows in the table that has this first heading."""
    text = (DOC / page).read_text("utf-8")
    start = text.index(f"| {header[0]} |")
    stop = text.index("\n\n", start) + 1
    return text[:start] + _table(header, rows) + text[stop:]


def _differences(model: type) -> list[str]:
    """How the designs and fields that a model takes differ from those that most do."""
    takes = model._takes
    refused = [design for design in Design if design not in takes.designs]
    if set(takes.designs) == set(REFERRAL):
        differences = ["needs referral"]
    elif len(takes.designs) < len(refused):
        differences = [f"takes only {' or '.join(design.words for design in takes.designs)}"]
    else:
        differences = [f"takes no {design.words}" for design in refused]
    for name, field in FIELDS.items():
        if field.taken_by is TakenBy.MOST and name not in takes.fields:
            differences.append(f"takes no `{name}`")
        elif field.taken_by is TakenBy.FEW and name in takes.fields:
            differences.append(f"takes `{name}`")
    if takes.every_event:
        differences.append("must see every event")
    return differences


def updated() -> str:
    """The text of choosing.md, with today's table of models."""
    rows = []
    for name, estimates in ESTIMATES.items():
        rows.append([f"`{name}`", estimates, "; ".join(_differences(getattr(sb, name)))])
    return _page_with_table("choosing.md", ["Class", "Estimates", "How it differs"], rows)


def _field_row(field: Field) -> list[str]:
    """A field's cells in the table of fields."""
    holds = [field.kind.value]
    if field.may_be_negative:
        holds.append("may be negative")
    if field.may_be_infinite:
        holds.append("may be infinite")
    if field.may_be_one_value:
        holds.append("may be one for all")
    if field.describes_event:
        holds.append("ignored without an event")
    in_design = "yes" if field.in_design else "no"
    return [f"`{field.name}`", field.meaning, "; ".join(holds), in_design, field.taken_by.value]


def outcomes() -> str:
    """The text of outcomes.md, with today's table of fields."""
    rows = [_field_row(field) for field in FIELDS.values()]
    return _page_with_table("outcomes.md", ["Field", "Meaning", "Holds", "Part of the design", "Models"], rows)


def _first_line(item: object) -> str:
    """The first line of a docstring, with Sphinx's roles and double backticks turned into Markdown."""
    line = inspect.getdoc(item).splitlines()[0]
    return re.sub(r":\w+:", "", line).replace("``", "`")


def _methods(classes: list[type]) -> str:
    """The section that lists each public method once, with the classes that have it."""
    owners = defaultdict(list)
    for cls in classes:
        for name, method in inspect.getmembers(cls, inspect.isfunction):
            is_ours = method.__module__.startswith("sksurvbias")
            if is_ours and not name.startswith("_") and name not in COMMON:
                owners[name, _first_line(method)].append(cls.__name__)
    regressions = {cls.__name__ for cls in classes if issubclass(cls, Regression)}
    rows = []
    for (name, description), class_names in sorted(owners.items()):
        whose = ", ".join(f"`{class_name}`" for class_name in class_names)
        if set(class_names) == regressions:
            whose = "every regression"
        rows.append([f"`{name}`", whose, description])
    return "\n## Methods\n\n" + METHODS_INTRODUCTION + _table(["Method", "Of", "What it does"], rows)


def api() -> str:
    """The text of api.md: every public name, with the first line of its docstring."""
    page = "# API\n\nEvery public name is here. `help()` and the [reference](reference.md) give its arguments.\n"
    for module in (sb, *(getattr(sb, name) for name in MODULES)):
        public = {name: getattr(module, name) for name in sorted(module.__all__)}
        rows = [[f"`{name}`", _first_line(item)] for name, item in public.items() if callable(item)]
        page += f"\n## {module.__name__}\n\n" + _table(["Name", "What it does"], rows)
        if module is sb:
            page += _methods([item for item in public.values() if hasattr(item, "fit") or item is sb.TruncSurv])
    return page


if __name__ == "__main__":
    (DOC / "choosing.md").write_text(updated(), "utf-8")
    (DOC / "outcomes.md").write_text(outcomes(), "utf-8")
    (DOC / "api.md").write_text(api(), "utf-8")
