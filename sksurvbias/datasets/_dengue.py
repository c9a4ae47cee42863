"""A real series of reports, on which to try a nowcast."""

import pandas as pd

from ._loaders import read_shipped


def load_dengue() -> pd.DataFrame:
    """Load the dengue cases of Puerto Rico from 1990 to 2010, counted by week of onset and week of report.

    Returns
    -------
    data : DataFrame
        ``onset_week`` and ``report_week``, which are Mondays, and ``count``. Its 5,154 rows hold 52,987 cases.

    References
    ----------
    Surveillance data of the Division of Vector-Borne Diseases of the US Centers for Disease Control and Prevention,
    from R's NobBS package, by McGough, Menzies, Lipsitch and Johansson.
    """
    return read_shipped("dengue_pr").astype({"onset_week": "datetime64[us]", "report_week": "datetime64[us]"})
