"""Fit the Gompertz to deaths that were recorded only from 1988 to 2005, for doc/validation/windows.md.

    python benchmarks/mortality.py deaths.csv

The file is not shipped. It is `bunmd_demo` of the R package gompertztrunc, with a `count` for each combination of
`bpl_string` (birthplace), `byear`, `dyear` and `death_age`.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from runs import table, text

import sksurvbias as sb

FIRST_YEAR = 1988
LAST_YEAR = 2005
REFERENCE = "Native Born White"
PUBLISHED = {"Cuba": -0.23, "England": -0.13, "Italy": -0.18, "Mexico": -0.37, "Poland": -0.19}


def outcomes(deaths: pd.DataFrame, age: pd.Series, **fields: object) -> np.ndarray:
    """Deaths at these ages, each seen only at the ages that its year of birth has in the years of the record."""
    return sb.TruncSurv.from_arrays(
        np.ones(len(deaths)),
        age,
        referral=age,
        left_cutoff=FIRST_YEAR - deaths["byear"],
        cutoff=LAST_YEAR - deaths["byear"],
        count=deaths["count"],
        **fields,
    )


def birthplaces(deaths: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"born": pd.Categorical(deaths["bpl_string"], [REFERENCE, *PUBLISHED])})


def as_published(deaths: pd.DataFrame) -> sb.TruncatedParametricPH:
    """The likelihood of gompertztrunc: half a year is added to each age, and those outside the limits are dropped."""
    age = deaths["death_age"] + 0.5
    is_inside = (FIRST_YEAR - deaths["byear"] < age) & (age < LAST_YEAR - deaths["byear"])
    kept = deaths[is_inside]
    return sb.TruncatedParametricPH("gompertz").fit(birthplaces(kept), outcomes(kept, age[is_inside]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path", help="the table of deaths, as CSV")
    deaths = pd.read_csv(parser.parse_args().path)
    X = birthplaces(deaths)
    age = deaths["dyear"] - deaths["byear"]
    y = outcomes(deaths, age)

    rounded = sb.TruncatedParametricPH("gompertz", resolution=1).fit(X, y)
    with warnings.catch_warnings(action="ignore"):  # some of these fits are wrong on purpose, and say so
        fits = {
            "Gompertz, `resolution=1`": rounded,
            "Gompertz, the published likelihood": as_published(deaths),
            "Gompertz, whole years taken as exact": sb.TruncatedParametricPH("gompertz").fit(X, y),
            "Cox": sb.TruncatedCoxPH().fit(X, y),
            "Cox, `within` birthplace": sb.TruncatedCoxPH().fit(X, outcomes(deaths, age, within=deaths["bpl_string"])),
        }
    rows = [("Published", *(f"{value:.2f}" for value in PUBLISHED.values()), "")]
    for name, fit in fits.items():
        slope = text(fit.baseline_coef_) if isinstance(fit, sb.TruncatedParametricPH) else ""
        rows.append((name, *map(text, fit.coef_), slope))
    rows.insert(2, ("its standard errors", *map(text, rounded.summary()["se"][1:])))
    title = f"Log hazard ratios against native-born whites; {deaths['count'].sum():,} deaths"
    table(title, f"Fit | {' | '.join(PUBLISHED)} | Slope per year", rows)


if __name__ == "__main__":
    main()
