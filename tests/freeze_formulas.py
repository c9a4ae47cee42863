"""Run with release 0.3, this stored what it made of the formulas in data/formulas.txt, and some of its fits."""

import gzip
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sksurvbias as sb
from sksurvbias._inputs.matrix.model_matrix import Encoder

DATA = Path(__file__).parent / "data"
# Their columns are made differently today, or they have levels that only the formula knows.
FITTED = ["ns(skewed, df=3) * b", "bs(z, knots=[4, 2]) + exp10(x)", "C(k, Treatment(2)) + C(center(x) > 0) + a"]


def table():
    """Columns of every kind, with names of every kind."""
    row = np.arange(60)
    x = np.round(2 * np.sin(1.7 * row), 6)
    z = np.round(3 + 2 * np.cos(2.3 * row), 6)
    return pd.DataFrame(
        {
            "x": x,
            "z": z,
            "skewed": np.floor(np.exp(1.5 * x)),
            "k": 1 + row // 7 % 3,
            "h": np.array([0.5, 1.5, 2])[row // 5 % 3],
            "a": np.array(["p", "q", "r"])[row % 3],
            "b": np.array(["u", "v"])[row % 2],
            "c": pd.Categorical.from_codes(row // 6 % 3, ["lo", "mid", "hi"], ordered=True),
            "t": row % 5 < 2,
            "my var": x * z,
            "f.g": z + 1,
            "lambda": z**2,
            "p:q": x + z,
            "2x": 2 * x,
        }
    )


def names_and_sums(formula, X):
    """Each column's name, and a sum of its values in which every row has another weight."""
    encoder = Encoder.of(X, formula=formula)
    sums = np.sqrt(1 + np.arange(len(X))) @ encoder.matrix(X).values
    return dict(zip(encoder.names(X), np.round(sums, 8).tolist(), strict=True))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    X = table()
    formulas = (DATA / "formulas.txt").read_text().splitlines()
    (DATA / "formulas.json").write_text(json.dumps({formula: names_and_sums(formula, X) for formula in formulas}))
    y = sb.TruncSurv.from_arrays(np.ones(60), 1 + np.arange(60) * 37 % 60)
    fits = [sb.TruncatedCoxPH(formula=formula).fit(X, y).compact() for formula in FITTED]
    stored = [(fit, fit.predict(X).tolist()) for fit in fits]
    (DATA / "formulas.pickle.gz").write_bytes(gzip.compress(pickle.dumps(stored), mtime=0))
