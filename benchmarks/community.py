"""Fits to a whole community from a clinic's rows, beside the plain fit of everyone."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from communities import COLON, ROTTERDAM, Clinic, Cohort, Entering, Simulated
from runs import repeat, table, text

import sksurvbias as sb
from sksurvbias._inputs.stand_ins import NoStandIns

Design = Cohort | Entering | Simulated
RATIOS = 0, 0.3, 1


@dataclass(frozen=True)
class Fit:
    """How a curve and a Cox model are fitted to a clinic. With neither `rate` nor `ratio`, they are not wrapped."""

    rate: object = None
    ratio: float | None = None
    horizon: float | None = None
    known: tuple[str, ...] | None = None  # the columns of the community's table; with none, its size alone
    completed: bool = False
    check: bool = False

    def of(self, model: object, clinic: Clinic) -> object:
        """The fitted model."""
        model.set_params(check=self.check)
        if self.rate is None and self.ratio is None:
            return model.fit(clinic.X, clinic.y)
        if self.completed:
            model = sb.CompletedEstimator(model)
        community = None
        if self.known is not None:
            community = clinic.table[list(self.known)] if self.known else len(clinic.table)
        wrapper = sb.CommunityEstimator(model, rate=self.rate, ratio=self.ratio, horizon=self.horizon)
        return wrapper.fit(clinic.X, clinic.y, community=community)


class Cell(NamedTuple):
    """Some rows of a table: how each run's clinic is drawn and fitted, and who gives the truth."""

    name: str
    draw: Callable[[int], Clinic]
    fit: Fit
    whole: Callable[[], Clinic]


def _estimates(fit: Fit, clinic: Clinic, times: tuple) -> np.ndarray:
    """A row for the curve at each time and for each coefficient: the estimate, its standard error and its limits."""
    errors = ["se", "lower", "upper"]
    if "cause" in clinic.y.dtype.names:
        curve = fit.of(sb.TruncatedAalenJohansen(), clinic).summary(times).loc["disease", ["incidence", *errors]]
        regression = sb.TruncatedFineGray("disease")
    else:
        curve = fit.of(sb.TruncatedKaplanMeier(), clinic).summary(times)[["survival", *errors]]
        regression = sb.TruncatedCoxPH()
    return np.vstack([curve, fit.of(regression, clinic).summary()[["coef", *errors]]])


@cache
def _truth(whole: Callable[[], Clinic], times: tuple) -> np.ndarray:
    return _estimates(Fit(), whole(), times)[:, 0]


def _run(draw: Callable[[int], Clinic], fit: Fit, times: tuple, n_estimates: int, seed: int) -> np.ndarray:
    """`_estimates`, with a last column that says whether a fit warned. A sample that is refused gives NaN."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = _estimates(fit, draw(seed), times)
        except NoStandIns:  # a total of the table is below what the sample implies
            return np.full((n_estimates, 5), np.nan)
    return np.column_stack([found, np.full(n_estimates, bool(caught))])


def _figures(cell: Cell, times: tuple, runs: int) -> list[str]:
    """The cell's row of a table. Refused samples are counted, and left out of the other columns."""
    truth = _truth(cell.whole, times)
    results = repeat(partial(_run, cell.draw, cell.fit, times, len(truth)), runs)
    is_refused = np.isnan(results[:, 0, -1])
    estimate, se, lower, upper, warned = np.moveaxis(results[~is_refused], 2, 0)
    is_covered = (lower <= truth) & (truth <= upper)
    row = [
        cell.name,
        text(truth),
        text(estimate.mean(axis=0) - truth),
        text(estimate.std(axis=0, ddof=1)),
        text(se.mean(axis=0)),
        text(100 * is_covered.mean(axis=0), 1),
        str(is_refused.sum()),
    ]
    if cell.fit.check:
        row.append(f"{warned.mean():.0%}")
    return row


def _study(title: str, design: Design, cells: list[Cell], runs: int) -> None:
    """Print a table. Every cell has the same seeds, and so the cells of one design have the same people."""
    runs = max(3 * runs // 5, 2)
    curve = "Incidence at {}" if isinstance(design, Simulated) and design.has_causes else "S({})"
    columns = design.columns if isinstance(design, Cohort) else ["W"]
    labels = [*map(curve.format, design.times), *(f"`{name}`" for name in columns)]
    header = "Fit | Truth | Bias | Spread | Mean SE | Coverage, % | Refused"
    if cells[0].fit.check:
        header += " | Warned"
    rows = [_figures(cell, design.times, runs) for cell in cells]
    table(f"{title}; {runs} runs", header, rows, ("Estimate", labels))


def _with_columns(cohort: Cohort, **settings: bool) -> Fit:
    return Fit(rate="rate", known=cohort.columns, **settings)


def _with_cutoffs(cohort: Cohort, **settings: bool) -> Fit:
    return Fit(rate="rate", known=(*cohort.columns, "cutoff"), **settings)


def community(runs: int) -> None:
    for cohort in (COLON, ROTTERDAM):
        with_rate = partial(cohort.referred, rate_factor=1)
        fits = {
            "Everyone, if all were seen": (cohort.everyone, Fit()),
            "`entry`": (cohort.entered, Fit()),
            "`referral`": (cohort.referred, Fit()),
            "Community, its size alone": (with_rate, Fit(rate="rate", known=())),
            "Community, its first column": (with_rate, Fit(rate="rate", known=cohort.columns[:1])),
            "Community, both columns": (with_rate, _with_columns(cohort)),
            "Community, both columns and cutoffs": (with_rate, _with_cutoffs(cohort)),
        }
        cells = [Cell(name, draw, fit, cohort.whole) for name, (draw, fit) in fits.items()]
        _study(cohort.name, cohort, cells, runs)


def community_remedies(runs: int) -> None:
    """Two changes to the fits of `community`, each aimed at one cause of intervals that cover too seldom."""
    for cohort in (COLON, ROTTERDAM):
        earlier = cohort.horizon - 1
        cells = [
            Cell(
                f"Both columns, `horizon={earlier}`",
                partial(cohort.referred, rate_factor=1),
                replace(_with_columns(cohort), horizon=earlier),
                partial(cohort.whole, earlier),
            )
        ]
        if cohort is ROTTERDAM:
            by_year = replace(_with_cutoffs(cohort), rate=cohort.yearly_rate)
            cells.append(Cell("Both columns and cutoffs, a rate for each year", cohort.referred, by_year, cohort.whole))
        _study(f"{cohort.name}, with remedies", cohort, cells, runs)


def community_ratio(runs: int) -> None:
    cells = []
    for ratio in RATIOS:
        design = Entering(ratio)
        cells.append(Cell(f"θ = {ratio}, `entry` alone", design.entered, Fit(), design.whole))
        cells.append(Cell(f"θ = {ratio}, `ratio={ratio}`", design.entered, Fit(ratio=ratio), design.whole))
    _study("A ratio under entry, n = 1,000", design, cells, runs)


def community_wrong_rate(runs: int) -> None:
    for cohort in (COLON, ROTTERDAM):
        cells = [
            Cell(name, partial(cohort.referred, rate_factor=factor), _with_cutoffs(cohort), cohort.whole)
            for name, factor in (("Half the rate", 0.5), ("Twice the rate", 2))
        ]
        _study(f"{cohort.name}, with a wrong rate", cohort, cells, runs)


def community_causes(runs: int) -> None:
    design = Simulated(other_rate=0.2, has_causes=True)
    due = partial(design.whole, only_due=True)
    with_rate = Fit(rate={"disease": 0, "other": design.other_rate}, horizon=design.horizon)
    cells = [
        Cell("`referral`", design.referred, Fit(), due),
        Cell("Community, no table", design.referred, with_rate, due),
        Cell("Community, `W`", design.referred, replace(with_rate, known=("W",)), design.whole),
        Cell("Community, `W` and cutoffs", design.referred, replace(with_rate, known=("W", "cutoff")), design.whole),
    ]
    _study("Death of another cause before referral", design, cells, runs)


def community_censoring(runs: int) -> None:
    for cohort in (COLON, ROTTERDAM):
        draw = partial(cohort.referred, follow_up="to the cutoff", rate_factor=1)
        cells = [
            Cell("Both columns", draw, _with_columns(cohort, check=True), cohort.whole),
            Cell("Both columns and cutoffs", draw, _with_cutoffs(cohort, check=True), cohort.whole),
        ]
        _study(f"{cohort.name}, followed to the cutoff", cohort, cells, runs)

    designs = {f"θ = {ratio}": Entering(ratio) for ratio in RATIOS}
    designs["θ = 0, and late entry lowers the hazard"] = Entering(0, slope=-0.5)
    cells = [
        Cell(name, partial(design.entered, follow_up=1), Fit(ratio=design.ratio, check=True), design.whole)
        for name, design in designs.items()
    ]
    _study("A ratio under entry, followed for a time of 1, n = 1,000", Entering(0), cells, runs)


def community_completed(runs: int) -> None:
    for cohort in (COLON, ROTTERDAM):
        draw = partial(cohort.referred, follow_up="a year", rate_factor=1)
        cells = [
            Cell("Not completed", draw, _with_cutoffs(cohort, check=True), cohort.whole),
            Cell("Both wrappers", draw, _with_cutoffs(cohort, check=True, completed=True), cohort.whole),
        ]
        _study(f"{cohort.name}, followed for a year after relapse", cohort, cells, runs)


def community_clusters(runs: int) -> None:
    independent = Simulated(other_rate=0.05)
    fit = Fit(rate=independent.other_rate, horizon=independent.horizon, known=("W", "cutoff"))
    cells = [Cell("No clusters", independent.referred, fit, independent.whole)]
    for size in (4, 40):
        for correlation in (0, 0.2, 0.95):
            design = replace(independent, cluster_size=size, correlation=correlation)
            name = f"Clusters of {size}, correlation {correlation}"
            cells.append(Cell(name, design.referred, fit, independent.whole))
    _study("Clusters, in a community of 1,600", independent, cells, runs)


SECTIONS = (
    community,
    community_remedies,
    community_ratio,
    community_wrong_rate,
    community_causes,
    community_censoring,
    community_completed,
    community_clusters,
)
