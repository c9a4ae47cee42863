"""What users stored with a release, or wrote against it, still works. freeze.py made the stored files."""

import gzip
import json
import pickle
from importlib.metadata import version

import numpy as np
import pytest
from freeze import results, signatures
from helpers import DATA, case_weights, small_sample
from numpy.testing import assert_allclose
from sklearn.base import clone

RECORD = json.loads((DATA / "format1.json").read_text())
STORED = pickle.loads(gzip.decompress((DATA / "format1.pickle.gz").read_bytes()))
CURRENT = signatures()
pytestmark = [small_sample, pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")]


def load(name):
    try:
        return pickle.loads(STORED[name])
    except Exception as error:
        same = all(version(package) == used for package, used in RECORD["versions"].items())
        if same or "sksurvbias" in str(error):
            raise
        pytest.skip(f"a dependency cannot read the pickle of its other version: {error}")


def check(name, model, X, y):
    found = results(model, X, y)
    for key, expected in RECORD["results"][name].items():
        assert_allclose(np.asarray(found[key], float), expected, rtol=1e-7, atol=1e-10, err_msg=key)


@pytest.mark.parametrize("name", STORED)
def test_a_stored_object_gives_its_old_results(name):
    model, X, y = load(name)
    check(name, model, X, y)
    check(name, pickle.loads(pickle.dumps(model)), X, y)


@pytest.mark.parametrize("name", [n for n in STORED if n not in ("concordance", "brier", "cox-coded", "curve-grid")])
def test_a_stored_estimator_refits_to_its_old_results(name):
    model, X, y = load(name)
    check(name, clone(model).fit(X, y, case_weights(len(y))), X, y)
    check(name, model.fit(X, y, case_weights(len(y))), X, y)


def test_a_stored_grid_off_the_axis_refits_nearer_to_the_exact_result():
    model, X, y = load("curve-grid")
    exact = results(clone(model).set_params(n_paths=None).fit(X, y, case_weights(len(y))), X, y)
    old, new = RECORD["results"]["curve-grid"], results(model.fit(X, y, case_weights(len(y))), X, y)
    for key in exact:
        assert np.abs(new[key] - exact[key]).max() <= np.abs(np.array(old[key]) - exact[key]).max() + 1e-12, key
    error = np.ptp(np.reshape(old["limits"], (2, -1)), axis=0) / 4
    assert (np.abs(new["S"] - old["S"]) < 0.64 * error).all()  # the accuracy that the release documented


@pytest.mark.parametrize("name", STORED)
def test_a_stored_object_has_every_parameter_and_attribute_of_a_new_one(name):
    model, X, y = load(name)
    assert type(model).__name__ in repr(model)
    new = clone(model).fit(X.iloc[:, ::2] if name == "cox-coded" else X, y) if hasattr(model, "fit") else type(model)()
    for key in dir(new):
        if key[0] != "_" and hasattr(new, key):
            assert hasattr(model, key), key


@pytest.mark.parametrize("name", RECORD["signatures"])
def test_a_released_call_still_binds(name):
    old, new = RECORD["signatures"][name], CURRENT[name]
    positional = [parameter for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
    assert [parameter[:2] for parameter in new[: len(positional)]] == [parameter[:2] for parameter in positional]
    defaults, before = ({key: default for key, _, default in parameters} for parameters in (new, old))
    assert all(key in defaults and default in (None, defaults[key]) for key, default in before.items())
    assert all(key in before or default or kind.startswith("VAR") for key, kind, default in new)
