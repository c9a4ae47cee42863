"""Write the table of models in choosing.md from what each class declares: python doc/tables.py"""

import re
from pathlib import Path

import sksurvbias as sb
from sksurvbias._inputs.design import LABELS, Design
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


def _row(name: str) -> str:
    takes = getattr(sb, name)._takes
    designs = "all" if len(takes.designs) == len(Design) else "; ".join(design.words for design in takes.designs)
    limits = [f"takes no `{field}`" for field in LABELS if field not in takes.fields]
    limits += [f"takes `{field}`" for field in COARSE if field in takes.fields]
    limits += ["must see every event"] * takes.every_event
    return f"| `{name}` | {ESTIMATES[name]} | {designs} | {'; '.join(limits)} |\n"


def updated() -> str:
    """The page with today's table."""
    table = "| Class | Estimates | Designs | Notes |\n|---|---|---|---|\n" + "".join(map(_row, ESTIMATES))
    return re.sub(r"\| Class \|.*?\n(?=\n)", table, PAGE.read_text("utf-8"), count=1, flags=re.DOTALL)


if __name__ == "__main__":
    PAGE.write_text(updated(), "utf-8")
