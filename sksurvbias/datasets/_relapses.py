"""Two real cohorts that were followed from surgery, as a clinic that meets patients at relapse would see them.

Each loader can give three nested groups: those whom the clinic sees, everyone who relapses, and the whole community.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs.columns import check_choice, check_number, is_number
from .._inputs.outcome.outcomes import TruncSurv
from .._typing import Array
from ._loaders import read_shipped

_DAYS_PER_YEAR = 365.25
_COLON_RECRUITMENT_YEARS = 5
_ROTTERDAM_COLUMNS = ["age", "meno", "size", "grade", "nodes", "pgr", "er", "hormon", "chemo"]
_COLON_COLUMNS = ["lev_5fu", "lev", "node4", "male", "age", "obstruct", "perfor", "adhere", "extent", "surg"]


def load_rotterdam(
    cutoff_year: float = 1993,
    *,
    truncated: bool = True,
    opening_year: float | None = None,
    community: bool = False,
) -> tuple[pd.DataFrame, Array]:
    """Load the breast cancer patients that a clinic for recurrences would have seen by a closing date.

    The patients are real, and the closing date is imposed, so those whom the clinic missed are known too. Time counts
    in years from surgery, taken as mid-year. Referral is at recurrence, and the endpoint is death.

    Parameters
    ----------
    cutoff_year : float, default=1993
        Recruitment closes at the start of this year.
    truncated : bool, default=True
        False gives the women with surgery before the cutoff who relapse at any time, as plain censored data. They
        are whom a fit with `referral` aims at, and are only half of the registry.
    opening_year : float, optional
        Recruitment opens at the start of this year, so that earlier recurrences are missed too.
    community : bool, default=False
        True gives the whole registry: every woman with surgery before the cutoff, whether she relapses or not.
        `truncated` and `opening_year` then choose no rows.

    Returns
    -------
    X : DataFrame
        ``age``, ``meno``, ``size`` (0 up to 20 mm, 1 up to 50 mm, 2 above), ``grade``, ``nodes``, ``pgr``, ``er``,
        ``hormon`` and ``chemo``. For 1993 the clinic sees 963 of the 1,408 women who relapse, in a registry of 2,731.
        With `community`, three columns follow that are no covariates: ``cutoff``, whether she ``relapsed``, and
        ``relapse_time``, which is the last time that she was known to be free of relapse if she did not.
    y : structured ndarray
        With referral and cutoff for the clinic's rows, and then left_cutoff if there is an `opening_year`.
        Otherwise it has only the event and the time.

    References
    ----------
    The Rotterdam tumour bank, from R's survival package. Royston and Altman (2013), "External validation of a Cox
    prognostic model: principles and methods".
    """
    check_number("cutoff_year", cutoff_year, 1980)
    data = read_shipped("rotterdam")
    surgery_year = data["year"] + 0.5
    patients = data.assign(
        size=data["size"].map({"<=20": 0, "20-50": 1, ">50": 2}),
        time=data["dtime"] / _DAYS_PER_YEAR,
        relapsed=data["recur"] == 1,
        relapse_time=data["rtime"] / _DAYS_PER_YEAR,
        cutoff=cutoff_year - surgery_year,
    )
    if truncated and opening_year is not None:
        if not (is_number(opening_year, 0) and opening_year < cutoff_year):
            raise ValueError(f"opening_year must be a year before cutoff_year; got {opening_year!r}.")
        patients["opening"] = opening_year - surgery_year
    had_surgery = patients["cutoff"] > 0
    return _chosen_group(patients[had_surgery], _ROTTERDAM_COLUMNS, truncated=truncated, community=community)


def load_colon(*, truncated: bool = True, community: bool = False, random_state: Any = 0) -> tuple[pd.DataFrame, Array]:
    """Load the patients of a colon cancer trial that a testing service at relapse would have seen.

    The 929 patients are real, and the closing date is imposed, so those whom the service missed are known too. The
    trial gives no dates, so each patient's cutoff is drawn uniformly between 0 and 5 years. The service sees those
    who relapse before theirs. Time counts in years from registration in the trial, shortly after surgery. Referral
    is at relapse, and the endpoint is death.

    Parameters
    ----------
    truncated : bool, default=True
        False gives the 468 patients who relapse at any time, as plain censored data. They are whom a fit with
        `referral` aims at.
    community : bool, default=False
        True gives the whole trial, whether they relapse or not. `truncated` then chooses no rows.
    random_state : int, Generator or None, default=0
        Draws the cutoffs. Pass the same integer to get a sample and the community that it came from.

    Returns
    -------
    X : DataFrame
        ``lev_5fu`` (the arm Lev+5FU, of levamisole and fluorouracil), ``lev`` (levamisole alone; the third arm had
        neither), ``node4`` (more than 4 positive nodes), ``male``, ``age``, ``obstruct``, ``perfor`` and ``adhere``
        (obstruction, perforation, and adherence to nearby organs), ``extent`` (of local spread, from 1 to 4) and
        ``surg`` (a long wait from surgery to registration). With `community`, three columns follow that are no
        covariates: ``cutoff``, whether the patient ``relapsed``, and ``relapse_time``, which is the time of death or
        of last contact for one who did not.
    y : structured ndarray
        With referral and cutoff for the service's rows. Otherwise it has only the event and the time.

    References
    ----------
    From R's survival package. Moertel and others (1990), "Levamisole and fluorouracil for adjuvant therapy of
    resected colon carcinoma".

    Examples
    --------
    The table that a registry would publish, and the yearly rate of death before relapse:

    >>> from sksurvbias.datasets import load_colon
    >>> trial, outcomes = load_colon(community=True)
    >>> trial.value_counts(["lev_5fu", "node4"], sort=False).sort_index().reset_index()
       lev_5fu  node4  count
    0        0      0    449
    1        0      1    176
    2        1      0    225
    3        1      1     79
    >>> died_first = outcomes["event"] & ~trial["relapsed"]
    >>> print(round(died_first.sum() / trial["relapse_time"].sum(), 3))
    0.011
    """
    data = read_shipped("colon").set_index("id")
    relapses = data[data["etype"] == 1]  # each patient has one row for relapse, and one for death
    deaths = data[data["etype"] == 2]
    rng = np.random.default_rng(random_state)
    patients = deaths.assign(
        lev_5fu=(deaths["rx"] == "Lev+5FU").astype(int),
        lev=(deaths["rx"] == "Lev").astype(int),
        male=deaths["sex"],
        death=deaths["status"],
        time=deaths["time"] / _DAYS_PER_YEAR,
        relapsed=relapses["status"] == 1,
        relapse_time=relapses["time"] / _DAYS_PER_YEAR,
        cutoff=rng.uniform(0, _COLON_RECRUITMENT_YEARS, len(deaths)),
    )
    return _chosen_group(patients, _COLON_COLUMNS, truncated=truncated, community=community)


def _chosen_group(
    patients: pd.DataFrame, covariates: list[str], *, truncated: bool, community: bool
) -> tuple[pd.DataFrame, Array]:
    """X and y of the whole community, of those who relapse, or of those whom the clinic sees.

    Besides the `covariates`, `patients` has the columns death, time, relapsed, relapse_time and cutoff. It has an
    opening too, if the clinic missed the early relapses.
    """
    check_choice("community", community, (True, False))
    columns = covariates
    design: dict[str, Any] = {}
    if community:
        chosen = patients
        columns = [*covariates, "cutoff", "relapsed", "relapse_time"]
    elif not truncated:
        chosen = patients[patients["relapsed"]]
    else:
        is_seen = patients["relapsed"] & (patients["relapse_time"] <= patients["cutoff"])
        design = {"referral": "relapse_time", "cutoff": "cutoff"}
        if "opening" in patients:
            is_seen &= patients["opening"] <= patients["relapse_time"]
            design["left_cutoff"] = "opening"
        chosen = patients[is_seen]
    chosen = chosen.reset_index(drop=True)
    return chosen[columns], TruncSurv.from_dataframe(chosen, event="death", time="time", **design)
