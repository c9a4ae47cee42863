"""What users stored with a release, or wrote against it, still works. freeze.py made the stored files."""

import gzip
import json
import pickle
import pickletools
from importlib.metadata import version

import numpy as np
import pytest
from freeze import MODULES, results, signatures
from helpers import DATA, case_weights, small_sample
from numpy.testing import assert_allclose
from sklearn.base import clone

import sksurvbias as sb

FORMATS = 1, 2, 3
RECORDS = {k: json.loads((DATA / f"format{k}.json").read_text()) for k in FORMATS}
STORED = {k: pickle.loads(gzip.decompress((DATA / f"format{k}.pickle.gz").read_bytes())) for k in FORMATS}
CASES = [(k, name) for k in FORMATS for name in STORED[k]]
CURRENT = signatures()
pytestmark = [small_sample, pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")]


def load(k, name):
    try:
        return pickle.loads(STORED[k][name])
    except Exception as error:
        same = all(version(package) == used for package, used in RECORDS[k]["versions"].items())
        if same or "sksurvbias" in str(error):
            raise
        pytest.skip(f"a dependency cannot read the pickle of its other version: {error}")


def tolerances(name, key):
    """How far a stored result may be from that of another processor."""
    if name == "curve-visits":
        # Turnbull's curve climbs until the likelihood gains 1e-15, which fixes the top only to the root of that, 3e-8.
        return {"rtol": 1e-6, "atol": 1e-10}
    if name.startswith("completed") and key == "summary":
        # The prognosis has its information from finite differences, whose rounding moves a standard error by some
        # 1e-9. A confidence limit near 0 is a difference of terms near 1, and inherits that as an absolute error.
        return {"rtol": 1e-7, "atol": 1e-8}
    return {"rtol": 1e-7, "atol": 1e-10}


def without_events(table):
    """A curve's summary, of six columns, less its column of events."""
    return np.delete(np.reshape(table, (-1, 6)), 1, axis=1)


def check(k, name, model, X, y):
    """Assert that the model gives the results that format `k` recorded under `name`."""
    found = results(model, X, y)
    for key, expected in RECORDS[k]["results"][name].items():
        if key == "S" and key not in found and name.startswith("fine_gray"):
            continue  # it ignored the other causes, and is refused now
        actual = np.asarray(found[key], float)
        if key == "table" and isinstance(model, sb.TruncatedKaplanMeier) and model.start_time:
            # The events before start_time used to be counted.
            actual, expected = without_events(actual), without_events(expected)
        assert_allclose(actual, expected, **tolerances(name, key), err_msg=key)


# In "cox-coded" the levels of x2 determine x1, so a column is dropped, and x1 cannot be set alone.
@pytest.mark.filterwarnings("ignore:The column.*are constant", "ignore:X has a combination of values")
@pytest.mark.parametrize(("k", "name"), CASES)
@pytest.mark.filterwarnings("ignore:The curves of one cause", "ignore:This is of all the groups")
@pytest.mark.filterwarnings("ignore:This time is from one cause")
def test_a_stored_object_gives_its_old_results_and_refits_to_them(k, name, monkeypatch):
    model, X, y = load(k, name)
    check(k, name, model, X, y)
    check(k, name, pickle.loads(pickle.dumps(model)), X, y)
    if hasattr(model, "fit") and (k, name) not in ((1, "cox-coded"), (1, "curve-grid")):  # corrected since
        # Whitening is the one change to a prognosis. It is left out here, and the next test bounds what it does.
        monkeypatch.setattr("sksurvbias._solvers.prognosis.mixture._whitening", lambda W: np.eye(W.shape[1]))
        # Turnbull's random weights went to the rows in the caller's order, so its errors moved with that order.
        monkeypatch.setattr("sksurvbias._estimators.curves.marginal.order_by_content", lambda *rows: None)
        weights = None if name == "cox-coded" else case_weights(len(y))
        if k == FORMATS[-1] and not name.startswith("compact"):
            check(k, name, clone(model).fit(X, y, weights), X, y)
        else:  # a clone is its parameters, and the last format's full model has the same
            latest, _, _ = load(FORMATS[-1], name.removeprefix("compact-"))
            assert repr(clone(model).get_params()) == repr(clone(latest).get_params())
        check(k, name, model.fit(X, y, weights), X, y)


@pytest.mark.filterwarnings("ignore:This is of all the groups")
@pytest.mark.parametrize("name", [name for name in STORED[3] if name.startswith(("completed", "prognosis"))])
def test_whitening_moves_the_refit_of_a_prognosis_by_a_small_part_of_its_error(name):
    # Format 3 put its prior on each standardised column, so its fit depended on how the model was written. The prior is
    # now on the whitened columns. That corrects any fit with correlated columns, and most with as few rows as these 50.
    model, X, y = load(3, name)
    old = {key: np.array(value) for key, value in RECORDS[3]["results"][name].items()}
    new = results(model.fit(X, y, case_weights(len(y))), X, y)
    if "summary" in old:
        coef, se = old["summary"][:, :2].T
        assert (np.abs(new["summary"]["coef"] - coef) <= 0.05 * se).all()
        assert_allclose(new["summary"]["se"], se, rtol=0.05)
    if "limits" in old:
        se = np.ptp(old["limits"], axis=0) / 3.92
        assert not (np.abs(new["limits"] - old["limits"]) > 0.15 * se + 1e-8).any()
    else:  # these give no errors, so take that of a share of one half
        key = "S" if "S" in old else "incidence"
        assert_allclose(new[key], old[key], rtol=0, atol=0.15 * np.sqrt(0.25 / len(y)))


def test_a_stored_prognosis_has_a_summary_once_it_is_refitted():
    model, X, y = load(3, "prognosis-spline")
    with pytest.raises(ValueError, match="Fit it again"):
        model.summary()
    assert model.fit(X, y).summary().notna().all(axis=None)


def test_the_last_format_holds_every_public_class_of_its_release():
    named = {str(word) for stored in STORED[FORMATS[-1]].values() for _, word, _ in pickletools.genops(stored)}
    released = {name.split(":")[1] for name in RECORDS[FORMATS[-1]]["signatures"]} - {"TruncSurv"}  # it makes arrays
    classes = {name: getattr(module, name) for module in MODULES for name in released & set(module.__all__)}
    assert {name for name, item in classes.items() if isinstance(item, type) and not issubclass(item, Warning)} <= named


def test_a_stored_grid_off_the_axis_refits_nearer_to_the_exact_result():
    model, X, y = load(1, "curve-grid")
    exact = results(clone(model).set_params(n_paths=None).fit(X, y, case_weights(len(y))), X, y)
    old, new = RECORDS[1]["results"]["curve-grid"], results(model.fit(X, y, case_weights(len(y))), X, y)
    for key in old:
        assert np.abs(new[key] - exact[key]).max() <= np.abs(np.array(old[key]) - exact[key]).max() + 1e-12, key
    error = np.ptp(np.reshape(old["limits"], (2, -1)), axis=0) / 4
    assert (np.abs(new["S"] - old["S"]) < 0.64 * error).all()  # the accuracy that the release documented


@pytest.mark.parametrize("name", sorted({name for k, name in CASES if "score" in RECORDS[k]["results"][name]}))
def test_a_stored_object_has_every_parameter_and_attribute_of_a_new_one(name):
    formats = [k for k in FORMATS if name in STORED[k]]
    model, X, y = load(formats[-1], name)
    new = clone(model).fit(X.iloc[:, ::2] if name == "cox-coded" else X, y) if hasattr(model, "fit") else type(model)()
    new = new.compact() if name.startswith("compact") else new
    attributes = [key for key in dir(new) if key[0] != "_" and hasattr(new, key)]
    for k in formats:
        model, _, _ = load(k, name)
        assert type(model).__name__ in repr(model)
        for key in attributes:
            assert hasattr(model, key), (k, key)


@pytest.mark.parametrize(("k", "name"), [(k, name) for k in FORMATS for name in RECORDS[k]["signatures"]])
def test_a_released_call_still_binds(k, name):
    old, new = RECORDS[k]["signatures"][name], CURRENT[name]
    positional = [parameter for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
    assert [parameter[:2] for parameter in new[: len(positional)]] == [parameter[:2] for parameter in positional]
    defaults, before = ({key: default for key, _, default in parameters} for parameters in (new, old))
    assert all(key in defaults and default in (None, defaults[key]) for key, default in before.items())
    assert all(key in before or default or kind.startswith("VAR") for key, kind, default in new)
