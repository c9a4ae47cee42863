"""The regression cells of the validation study: a design, the fits to compare, and what the paper printed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import sksurvbias as sb
from sksurvbias.datasets import (
    make_aft,
    make_bounded,
    make_clinic,
    make_dependent,
    make_length_biased,
    make_mean_rate,
    make_pairwise,
)

AS_PUBLISHED = {"zeta": "polar", "variance": "sandwich"}
MEAN_RATE = {"As published": sb.MeanRateCoxPH(population_weights=False, **AS_PUBLISHED), "Default": sb.MeanRateCoxPH()}
LOG_T = sb.TimeInteraction("x1", "log")


def outcome(name: str, X: Any, y: Any) -> Any:
    """What a fit of this name is told of the design."""
    if name.startswith(("Uncorrected", "Cutoff only")):
        return y[["event", "time"] if name.startswith("Uncorrected") else ["event", "time", "referral", "cutoff"]]
    return sb.TruncSurv.extend(y, **{"`given`": {"given": X}, "`within`": {"within": X.iloc[:, -1]}}.get(name, {}))


@dataclass
class Cell:
    """A design and the fits to compare on it. `printed` holds the paper's rows."""

    title: str
    simulate: Callable[..., Any]
    fits: dict[str, Any]
    printed: dict[str, tuple[str, str, str, str]] = field(default_factory=dict)
    effort: int = 1  # quick cells get this many times the runs


def _clinic(severity: str) -> list[Cell]:
    simulate, title = partial(make_clinic, 300, severity=severity), f"Clinic, {severity}, n = 300"
    cox = {"Uncorrected": sb.TruncatedCoxPH(), "Default": sb.TruncatedCoxPH()}
    pairwise = sb.PairwiseTransformationModel
    odds = sb.TruncatedTransformationModel(error="logistic")
    odds_fits = {"Uncorrected": odds, "Counting process": odds, "Pairwise": pairwise(error="logistic")}
    return [
        Cell(f"{title}: Cox", simulate, cox | {"Sandwich": sb.TruncatedCoxPH(variance="sandwich")}, effort=4),
        Cell(f"{title}: Cox, left truncation", partial(simulate, sampling="left"), cox, effort=4),
        Cell(f"{title}: Cox, delayed entry", partial(simulate, sampling="entry"), cox, effort=4),
        Cell(
            f"{title}: pairwise",
            simulate,
            {"As published": pairwise(**AS_PUBLISHED, n_paths=128), "Default": pairwise()},
            effort=2,
        ),
        Cell(f"{title}: mean rate", simulate, MEAN_RATE),
        Cell(f"{title}: proportional odds", partial(simulate, error="logistic"), odds_fits, effort=2),
    ]


def _aft(title: str, n: int, severity: str, *printed: str) -> Cell:
    fits = {
        "Uncorrected": sb.TruncatedAFT(),
        "As published": sb.TruncatedAFT(**AS_PUBLISHED),
        "Default": sb.TruncatedAFT(),
    }
    paper = {"Printed": printed} if printed else {}
    return Cell(f"{title}, n = {n}", partial(make_aft, n, severity=severity), fits, paper, 4)


def _pairwise(title: str, severity: str, *printed: str) -> Cell:
    model = sb.PairwiseTransformationModel
    fits = {"Uncorrected Cox": sb.TruncatedCoxPH(), "As published": model(**AS_PUBLISHED), "Default": model()}
    return Cell(
        f"{title}, n = 500", partial(make_pairwise, 500, severity=severity), fits, {"Printed, Table 4": printed}
    )


def _mean_rate(scenario: int, table: int, *printed: str) -> Cell:
    fits = {"Uncorrected Cox": sb.TruncatedCoxPH(), **MEAN_RATE, "TruncatedCoxPH": sb.TruncatedCoxPH()}
    title = f"Scenario {scenario}, 60% seen, 15% censored, n = 300"
    return Cell(title, partial(make_mean_rate, 300, scenario=scenario), fits, {f"Printed, Table {table}": printed})


def _length_bias(r: int, *printed: str) -> Cell:
    model = partial(sb.BiasedSamplingTransformationModel, error=r)
    fits = {
        "Uncorrected": sb.TruncatedTransformationModel(error=r),
        "As published": model(variance="sandwich"),
        "Default": model(),
    }
    return Cell(
        f"r = {r}, 20% censored, n = 200", partial(make_length_biased, 200, r=r), fits, {"Printed, Table 2": printed}, 2
    )


def _faintly_dependent_window(random_state: int) -> tuple:
    """The window design, with the scale of L lowered from 12 to 7 where x2 is 1."""
    X, y, truth = make_clinic(3000, sampling="window", random_state=random_state)
    chance = np.exp((1 / 12 - 1 / 7) * y["cutoff"] * X["x2"]) / np.where(X["x2"], 1, (12 / 7) ** 2)
    kept = np.flatnonzero(np.random.default_rng([random_state, 1]).random(3000) < chance)[:600]
    return X.iloc[kept], y[kept], truth


def _dependent(dependence: str, n: int, remedy: str, effort: int) -> Cell:
    fits = {"Default": sb.TruncatedCoxPH(), remedy: sb.TruncatedCoxPH()}
    return Cell(
        f"Cutoffs {dependence}, n = {n:,}", partial(make_dependent, n, dependence=dependence), fits, effort=effort
    )


CELLS = {
    "dependent": [
        _dependent(dependence, n, remedy, effort)
        for dependence, remedy in (("proportional", "`given`"), ("accelerated", "`given`"), ("binary", "`within`"))
        for n, effort in ((500, 2), (4000, 1))
    ],
    "window": [
        Cell(
            "Window, n = 600",
            partial(make_clinic, 600, sampling="window"),
            dict.fromkeys(["Uncorrected", "Cutoff only", "Window"], sb.TruncatedCoxPH()),
            effort=2,
        ),
        Cell(
            "Windows that depend on x2, n = 600",
            partial(make_dependent, 600, dependence="window"),
            dict.fromkeys(["Window", "`within`"], sb.TruncatedCoxPH()),
        ),
        Cell("Windows that depend faintly on x2, n = 600", _faintly_dependent_window, {"Window": sb.TruncatedCoxPH()}),
    ],
    "bounded": [
        Cell(
            "Bounded, n = 500",
            make_bounded,
            {"Default": sb.TruncatedCoxPH(), "`unseen_share=0.328`": sb.TruncatedCoxPH(unseen_share=0.328)},
            effort=2,
        )
    ],
    "clinic": [
        *_clinic("mild"),
        *_clinic("severe"),
        Cell(
            "Clinic, mild, n = 300: with x1 × log t",
            partial(make_clinic, 300, interaction=1.0),
            {"Cox": sb.TruncatedCoxPH(time_varying=LOG_T), "Mean rate": sb.MeanRateCoxPH(time_varying=LOG_T)},
        ),
    ],
    "aft": [
        _aft("Scenario 1, mild", 200, "mild"),
        _aft("Scenario 1, mild", 300, "mild"),
        _aft(
            "Scenario 1, severe",
            200,
            "severe",
            "0.048, -0.001, -0.004, -0.001",
            "0.171, 0.007, 0.037, 0.035",
            "0.176, 0.007, 0.038, 0.036",
            "",
        ),
        _aft("Scenario 1, severe", 300, "severe"),
        _aft(
            "Scenario 3, where the assumptions fail",
            200,
            "short",
            "-1.428, 0.026, 0.125, 0.034",
            "1.140, 0.044, 0.239, 0.246",
            "1.683, 0.065, 0.373, 0.368",
            "",
        ),
    ],
    "pairwise": [
        _pairwise(
            "90% seen, 10% censored", "mild", "0.001, 0.008, 0.008", "0.021, 0.123, 0.125", "0.019, 0.139, 0.134", ""
        ),
        _pairwise(
            "70% seen, 30% censored", "severe", "0.019, 0.136, 0.164", "0.029, 0.177, 0.182", "0.031, 0.190, 0.198", ""
        ),
    ],
    "mean_rate": [
        _mean_rate(1, 1, "0.004, 0.033, 0.024", "0.154, 0.171, 0.163", "0.157, 0.168, 0.161", "96, 95, 95"),
        _mean_rate(2, 3, "0.011, 0.007, 0.014", "0.164, 0.170, 0.179", "0.161, 0.178, 0.181", "95, 95, 95"),
    ],
    "length_bias": [
        _length_bias(0, "0.001, -0.008", "0.229, 0.160", "0.228, 0.152", "95.0, 93.4"),
        _length_bias(1, "0.012, 0.015", "0.747, 0.414", "0.695, 0.393", "93.0, 93.8"),
    ],
}
