"""The data sets that ship with the package. data/CREDITS.md gives their sources and licences."""

from importlib.resources import files

import numpy as np
import pandas as pd

from .._inputs.outcome.outcomes import TruncSurv
from .._typing import Array


def read_shipped(name: str) -> pd.DataFrame:
    """The table in the package's file data/<name>.csv."""
    with (files(__package__) / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def load_aids() -> tuple[pd.DataFrame, Array]:
    """Load 295 cases of AIDS after transfusion, each seen only if it developed within the 8 years of the study.

    Returns
    -------
    X : DataFrame
        ``adult``, which is 0 for a child.
    y : structured ndarray
        Years from infection to AIDS, which is both the referral and the event.

    References
    ----------
    Data of Lagakos and others, from R's KMsurv package. Klein and Moeschberger (1997), "Survival Analysis: Techniques
    for Censored and Truncated Data".
    """
    data = read_shipped("aids")
    time = data["induct"]
    cutoff = 8 - data["infect"]  # the years from infection to the end of the study
    y = TruncSurv.from_arrays(np.ones(len(data)), time, referral=time, cutoff=cutoff)
    return data[["adult"]], y


def load_stanford() -> tuple[pd.DataFrame, Array]:
    """Load the 152 Stanford heart transplant patients who were tissue-typed and lived at least 10 days.

    Only those who survived the wait for a heart are here. That is modelled by the known sampling weight
    ``1 - exp(-0.027 * t ** 0.925)``.

    Returns
    -------
    X : DataFrame
        ``age`` and the mismatch score ``t5``.
    y : structured ndarray
        Days to death.

    References
    ----------
    From R's survival package. Escobar and Meeker (1992), "Assessing influence in regression analysis with censored
    data".
    """
    data = read_shipped("stanford2").dropna().query("time >= 10").reset_index(drop=True)
    return data[["age", "t5"]], TruncSurv.from_dataframe(data, event="status", time="time")


def load_channing() -> tuple[pd.DataFrame, Array]:
    """Load 457 residents of a retirement home, who came under observation when they moved in.

    Five rows that do not exit after they enter are left out.

    Returns
    -------
    X : DataFrame
        ``male``.
    y : structured ndarray
        Ages in months at entry and at death or exit.

    References
    ----------
    From R's boot package. Hyde (1980), "Testing survival with incomplete observations".
    """
    data = read_shipped("channing").query("entry < exit").reset_index(drop=True)
    X = pd.DataFrame({"male": (data["sex"] == "Male").astype(int)})
    return X, TruncSurv.from_dataframe(data, event="cens", time="exit", entry="entry")


def load_diabetic() -> tuple[pd.DataFrame, Array]:
    """Load 197 patients with diabetic retinopathy, who each had one eye treated by laser.

    Returns
    -------
    X : DataFrame
        ``age`` at the onset of diabetes, and ``argon``, which is 0 for a xenon laser.
    y : structured ndarray
        Pairs of months to loss of vision: the treated eye first, then the other.

    References
    ----------
    The Diabetic Retinopathy Study, from R's survival package. Huster, Brookmeyer and Self (1989), Biometrics.
    """
    data = read_shipped("diabetic").sort_values("id")
    treated = data[data["trt"] == 1].reset_index(drop=True)
    other = data[data["trt"] == 0].reset_index(drop=True)
    X = pd.DataFrame({"age": treated["age"], "argon": (treated["laser"] == "argon").astype(int)})
    return X, TruncSurv.from_pairs(treated["status"], treated["time"], other["status"], other["time"])


def load_abortion() -> tuple[pd.DataFrame, Array]:
    """Load 1,186 pregnancies, each observed from the week in which the woman contacted an advice service.

    Returns
    -------
    X : DataFrame
        ``exposed``, which is 1 for those who took coumarin derivatives.
    y : structured ndarray
        Weeks of gestation at entry and at the end of pregnancy. Its cause is "induced", "live birth" or "spontaneous".

    References
    ----------
    From R's etm package. Meister and Schaefer (2008), "Statistical methods for estimating the probability of
    spontaneous abortion in observational studies".
    """
    data = read_shipped("abortion")
    cause = data["cause"].map({1: "induced", 2: "live birth", 3: "spontaneous"})
    y = TruncSurv.from_arrays(np.ones(len(data)), data["exit"], entry=data["entry"], cause=cause)
    return pd.DataFrame({"exposed": data["group"]}), y
