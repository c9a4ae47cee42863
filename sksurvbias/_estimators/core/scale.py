"""Survival, or the risk that is one minus it."""

import pandas as pd

from ..._inputs.columns import check_choice


def is_risk(scale: str) -> bool:
    """Whether the caller's `scale` asks for risks. Anything but the two names is refused."""
    check_choice("scale", scale, ("survival", "risk"))
    return scale == "risk"


def on_scale(table: pd.DataFrame, scale: str, column: str = "survival") -> pd.DataFrame:
    """A table of survival in `column`, with its limits, on the caller's `scale`. One without that column is as it was.

    So a cumulative incidence, which is a risk already, and a regression's coefficients pass unchanged.
    """
    if not is_risk(scale) or column not in table:
        return table
    risks = table.assign(**{column: 1 - table[column], "lower": 1 - table["upper"], "upper": 1 - table["lower"]})
    return risks.rename(columns={"survival": "risk"})
