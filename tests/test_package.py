"""The package's layers, its compiled cache and its data."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numpy.testing import assert_array_equal

import sksurvbias
from sksurvbias import datasets
from sksurvbias._kernels import compile as kernels

LAYERS = ["_typing", "exceptions", "_kernels", "_inputs", "_weights", "_solvers", "_renamed", "_checks", "_estimators"]
LAYERS += ["datasets", "metrics", "model_selection", "reporting", "diagnostics", "plotting", "__init__"]


def test_imports_run_one_way():
    package = Path(sksurvbias.__file__).parent
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                assert LAYERS.index(node.module.split(".")[0]) < LAYERS.index(parts[0]), f"{path}: {node.module}"


def test_a_later_process_compiles_nothing():
    code = "import sksurvbias as sb; sb.TruncatedCoxPH().fit(*sb.datasets.load_aids())"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
    log = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"NUMBA_DEBUG_CACHE": "1"}, text=True)
    assert "data loaded" in log and "data saved" not in log


def test_kernels_compile_where_nothing_can_be_cached(monkeypatch):
    def read_only(cache=False, **options):
        if cache:
            raise RuntimeError("cannot cache function")
        return numba.njit(**options)

    monkeypatch.setattr(kernels, "njit", read_only)
    assert kernels.kernel(lambda x: x + 1)(1) == 2


@pytest.mark.parametrize(
    ("name", "n_rows"), [("rotterdam", 963), ("aids", 295), ("stanford", 152), ("channing", 457), ("diabetic", 197)]
)
def test_loaders(name, n_rows):
    X, y = getattr(datasets, f"load_{name}")()
    assert len(X) == len(y) == n_rows and X.notna().all(axis=None)


@pytest.mark.parametrize("name", [name for name in datasets.__all__ if name.startswith("make_")])
def test_simulators_are_seeded(name):
    first, again, other = (getattr(datasets, name)(50, random_state=seed)[1] for seed in (0, 0, 1))
    assert_array_equal(first, again)
    assert len(first) == 50 and (first != other).any()


@pytest.mark.parametrize(
    ("name", "options", "seen", "censored"),
    [
        ("make_pairwise", {"severity": "mild"}, 0.9, 0.1),
        ("make_pairwise", {"severity": "severe"}, 0.7, 0.3),
        ("make_mean_rate", {"scenario": 1}, 0.6, 0.15),
        ("make_mean_rate", {"scenario": 2}, 0.6, 0.15),
        ("make_length_biased", {"r": 1, "censoring": 0.4}, float("nan"), 0.4),
    ],
)
def test_tuned_designs_have_their_stated_rates(name, options, seen, censored):
    _, y, truth = getattr(datasets, name)(50_000, random_state=0, **options)
    assert truth.truncation_probability == pytest.approx(seen, abs=0.01, nan_ok=True)
    assert 1 - y["event"].mean() == pytest.approx(censored, abs=0.01)
