"""When kernels are compiled, and that their forms in Python give the very same numbers."""

import os
import subprocess
import sys
import warnings
from copy import deepcopy

import numba
import numpy as np
import pytest
from helpers import case_weights, clinic, make, small_sample

import sksurvbias as sb
from sksurvbias._kernels import compile as kernels


@small_sample
def test_each_loop_equals_its_form_in_python_to_the_last_bit(monkeypatch):
    ran = set()

    def both(self, *arguments):
        copies = deepcopy(arguments)
        with np.errstate(all="ignore"):
            expected = self.python(*copies)
        found = self.compiled(*arguments)
        np.testing.assert_equal((found, arguments), (expected, copies), self.__name__)
        ran.add(self)
        return found

    monkeypatch.setattr(kernels.DeferredKernel, "__call__", both)
    for kind, options in [
        ("right", {"zeta": "linear", "n_paths": 8}),
        ("right", {}),
        ("entry+within", {"strata": "x2"}),
    ]:
        X, y = clinic(kind, 60, whole=True)
        make("cox", check=True, **options).fit(X.assign(z=X["x0"] ** 2), y, case_weights(60))
        make("curve").fit(X, y).summary()
    modules = [module for name, module in sys.modules.items() if name.startswith("sksurvbias._kernels.")]
    assert ran == {item for module in modules for item in vars(module).values() if type(item) is kernels.DeferredKernel}


def cache_log(code, folder):
    environment = os.environ | {"NUMBA_DEBUG_CACHE": "1", "NUMBA_CACHE_DIR": str(folder)}
    return subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], env=environment, text=True)


def test_a_small_first_fit_compiles_nothing_and_a_large_one_is_cached(tmp_path):
    small = "import sksurvbias as sb; sb._kernels.compile._PYTHON_SECONDS = 1e9;"
    small += "X, y, _ = sb.datasets.make_clinic(1000, random_state=0);"  # sound, as a failed check refits with given
    small += "sb.TruncatedCoxPH().fit(X, y); sb.TruncatedKaplanMeier().fit(X, y).summary();"
    large = "import numpy; from sksurvbias._weights.arrays import head_sums; head_sums(numpy.ones((10**6, 1)))"
    assert not cache_log(small, tmp_path) and "data saved" in cache_log(large, tmp_path)
    assert "data loaded" in (log := cache_log(small, tmp_path)) and "data saved" not in log
    for path in tmp_path.rglob("*.nb[ic]"):  # as a crash or a full disk leaves them
        path.write_bytes(b"" if path.suffix == ".nbi" else path.read_bytes()[:100])
    assert "data saved" in cache_log(large, tmp_path)


def test_a_fit_works_with_compiling_switched_off():
    code = "import sksurvbias as sb; X, y, _ = sb.datasets.make_hepatitis(60, random_state=0);"
    code += "print(sb.CompletedEstimator(sb.TruncatedCoxPH()).fit(X, y).coef_[0])"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], env=environment, text=True)
    X, y, _ = sb.datasets.make_hepatitis(60, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        compiled = sb.CompletedEstimator(sb.TruncatedCoxPH()).fit(X, y)
    assert float(printed) == pytest.approx(compiled.coef_[0])


@pytest.mark.parametrize("decorator", [kernels.kernel, kernels.deferred])
def test_kernels_compile_where_nothing_can_be_cached(monkeypatch, decorator):
    def read_only(cache=False, **options):
        if cache:
            raise RuntimeError("cannot cache function")
        return numba.njit(**options)

    monkeypatch.setattr(kernels, "njit", read_only)
    monkeypatch.setattr(kernels.DeferredKernel, "python_seconds", 9.0)
    add_one = decorator(lambda x: x + 1)
    assert add_one(1) == 2 and getattr(add_one, "compiled", add_one).signatures


def test_a_short_call_in_python_uses_up_little_of_the_time_before_compiling(monkeypatch):
    monkeypatch.setattr(kernels.DeferredKernel, "python_seconds", 0.0)
    monkeypatch.setattr(kernels, "perf_counter", iter([100.0, 100.5]).__next__)
    assert kernels.deferred(lambda x: x + 1)(1) == 2 and kernels.DeferredKernel.python_seconds == 0.5
