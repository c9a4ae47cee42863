"""G that depends on `within` and `given`."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ALL,
    CONDITIONAL,
    assert_equal_to_rounding,
    case_weights,
    clinic,
    counted,
    each_conditional,
    field_or_zero,
    make,
    outputs,
    small_sample,
)
from numpy.testing import assert_allclose
from reference import g_given
from sklearn.model_selection import cross_val_score

from sksurvbias import TruncCensTransformer, TruncSurv, plotting
from sksurvbias.datasets import make_dependent
from sksurvbias.diagnostics import proportional_hazards_test, weights_report
from sksurvbias.metrics import BrierScorer, ConcordanceScorer, brier_score, concordance_index

pytestmark = small_sample


def without(y, *fields):
    return y[[name for name in y.dtype.names if not name.startswith(fields)]]


def chance(model, X, y):
    """G for each row of y at a time t."""
    names = y.dtype.names
    options = {"within": y["within"]} if "within" in names else {}
    options |= {"given": X[["x0", "x1"]]} if "given_x0" in names else {}
    r = y["referral"] if "referral" in names else np.zeros(len(y))
    return lambda t: model.weighter_.selection_probability(r, t, **options)


@pytest.mark.parametrize("kind", [*(f"{kind}+within" for kind in ALL), "right+within+given"])
@pytest.mark.parametrize("zeta", ["axis", "polar"])
def test_within_gives_the_weights_of_each_level_alone(kind, zeta):
    _, y = clinic(kind, whole=True)
    v, model = (
        counted(y, case_weights(150)),
        TruncCensTransformer(zeta="axis" if "given" in kind or "left" in kind or "window" in kind else zeta),
    )
    together, seen = model.fit(None, y, v).weights_, model.truncation_probability_
    population = 0
    for level in ("north", "south"):
        rows = y["within"] == level
        assert_allclose(together[rows], model.fit(None, without(y[rows], "within"), v[rows]).weights_)
        population += v[rows].sum() / model.truncation_probability_
    assert seen == pytest.approx(v.sum() / population)


@pytest.mark.parametrize("kind", ["right", "none"])
@pytest.mark.parametrize("whole", [False, True])
def test_given_equals_the_literal_legs(kind, whole):
    X, y = clinic(f"{kind}+given", n=60, whole=whole, severity="severe")
    R, L = (y["referral"], y["cutoff"]) if kind == "right" else (np.zeros(60), np.full(60, np.inf))
    times = np.c_[y["time"], np.zeros(60), np.full(60, 14)]
    expected, G = g_given(times, R, L, y["time"], y["event"], X[["x0", "x1"]].to_numpy()), make("curve").fit(None, y)
    assert_allclose(np.transpose([chance(G, X, y)(t) for t in times.T]), expected, rtol=1e-6)
    assert_allclose(G.weighter_.weights_, y["event"] / expected[:, 0], rtol=1e-6)


@pytest.mark.parametrize("kind", CONDITIONAL)
def test_risk_sets_and_scores_use_each_rows_own_weight(kind):
    X, y = clinic(kind, n=60, whole=True)
    W, T, entry = X.to_numpy(), y["time"], field_or_zero(y, "entry")
    v = counted(y, case_weights(60))
    model = make("cox").fit(X, y, v)
    G = chance(model, X, y)
    has_higher_x0 = W[:, :1] > W[:, 0]

    score = concordant = comparable = 0
    survival_at_15 = 1
    for t in model.unique_times_:
        weight = v * (entry < t) * (t <= T) / G(t)
        died = y["event"] & (t == T)
        risk = weight * np.exp(W @ model.coef_)
        stabiliser = v[weight > 0].sum() / weight.sum()
        score += stabiliser * (weight * died) @ (W - risk @ W / risk.sum())
        if t <= 15:
            survival_at_15 *= 1 - weight @ died / weight.sum()
        pair_weight = np.outer(weight * died, weight * ~died)
        concordant += pair_weight[has_higher_x0].sum()
        comparable += pair_weight.sum()
    assert_allclose(score, 0, atol=1e-8)
    assert make("curve").fit(None, y, v).survival_function(15) == pytest.approx(survival_at_15)
    assert concordance_index(y, W[:, 0], v) == pytest.approx(concordant / comparable)

    survived = T > 12
    weight = v * np.where(survived, (entry <= 12) / G(12.5), y["event"] / G(T))
    assert_allclose(brier_score(y, np.full(60, 0.8), 12, v), np.average((survived - 0.8) ** 2, weights=weight))


@pytest.mark.parametrize("kind", ["right", "left", "none"])
@pytest.mark.parametrize("field", [{"within": ["one"] * 150}, {"given": np.ones((150, 1))}], ids=["within", "given"])
def test_a_field_that_is_constant_changes_nothing(kind, field):
    X, y = clinic(kind)
    assert_allclose(make("cox").fit(X, TruncSurv.extend(y, **field)).summary(), make("cox").fit(X, y).summary())


@pytest.mark.parametrize(("dependence", "field"), [("proportional", "given"), ("binary", "within")])
def test_the_field_removes_the_bias_that_a_plain_correction_leaves(dependence, field):
    X, y, truth = make_dependent(10_000, dependence=dependence, random_state=0)
    extended = TruncSurv.extend(y, **{field: X if field == "given" else X["x2"]})
    tables = (make("cox").fit(X, outcome).summary() for outcome in (y, extended))
    plain, mended = (np.abs((table["coef"] - truth.coef) / table["se"]).max() for table in tables)
    assert mended < 3 < plain


@pytest.mark.parametrize("kind", ["right+given", "right+within", "entry+within", "none+given", "window"])
def test_the_grid_is_within_a_tenth_of_a_standard_error(kind):
    X, y = clinic(kind, n=2500)
    exact, grid = (make("cox", n_paths=n_paths).fit(X, y).summary() for n_paths in (None, "auto"))
    assert 0 < (np.abs(grid["coef"] - exact["coef"]) / exact["se"]).max() < 0.1
    assert_allclose(grid["se"], exact["se"], rtol=0.03)


def test_the_scale_of_weights_and_of_given_does_not_matter():
    X, y = clinic("right")
    plain, moved = (TruncSurv.extend(y, given=V) for V in (X, 1e6 - 1e3 * X))
    assert_allclose(make("cox").fit(X, moved, np.full(150, 1e-3)).summary(), make("cox").fit(X, plain).summary(), 1e-6)


@each_conditional("wrapper", "cox")
def test_the_fields_pass_through_splitters_scorers_and_plots(name, kind):
    X, y = clinic(kind, n=240)
    scorers = [None, ConcordanceScorer(reference=y), *([BrierScorer([8, 14])] if name == "cox" else [])]
    for scorer in scorers:
        assert np.isfinite(cross_val_score(make(name), X, y, scoring=scorer, cv=2, error_score="raise")).all()
    model = make(name).fit(X, pd.DataFrame(y))
    assert_equal_to_rounding(outputs(model), outputs(make(name).fit(X, y)))
    assert not np.allclose(outputs(model), outputs(make(name).fit(X, without(y, "within", "given"))))
    assert weights_report(model).largest_weight == pytest.approx(model.weighter_.transform(y).max())
    if name == "cox":
        assert proportional_hazards_test(model, X, y).pvalue > 1e-3
        line = plotting.plot_survival(y).get_lines()[0]
        assert_allclose(line.get_ydata(), make("curve").fit(None, y).survival_function(line.get_xdata()))
        assert plotting.plot_weights(model).has_data() and ("referral" not in y.dtype.names or plotting.plot_zeta(y))
        pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("field", ["within", "given"])
def test_a_model_that_cannot_honour_a_field_refuses_it(field):
    with pytest.raises(ValueError, match="cannot take (within|given).*TruncatedCoxPH"):
        make("mean_rate").fit(*clinic(f"right+{field}"))


def test_given_needs_the_axis_and_no_entry():
    with pytest.raises(ValueError, match='zeta="axis"'):
        TruncCensTransformer().fit(clinic("right+given")[1])
    with pytest.raises(ValueError, match="within.*TruncatedCoxPH"):
        clinic("entry+given")


def test_other_rows_need_the_same_fields_and_known_levels():
    _, y = clinic("right+within")
    model = make("weights").fit(y)
    with pytest.raises(ValueError, match="level 'east'.* row 0 "):
        model.transform(TruncSurv.extend(y[y["event"]][:1], within=["east"]))
    with pytest.raises(ValueError, match="fields"):
        model.transform(without(y, "within"))
    with pytest.raises(ValueError, match="Pass within"):
        model.selection_probability(1, 2)


@pytest.mark.parametrize("kind", ["window", "right+given"])
@pytest.mark.parametrize("order", [[0, 1, 0], [1, 0, 1], [0, 0, 1]])
def test_a_chance_does_not_depend_on_the_points_asked_with_it(kind, order):
    X, y = clinic(kind)
    G = TruncCensTransformer(zeta="axis").fit(X, y).selection_probability
    r, t, rows = np.quantile(y["referral"], [0.2, 0.7])[order], np.array([9.0, 14, 21]), X[["x0", "x1"]].iloc[order]

    def at(which):
        return G(r[which], t[which], **({"given": rows.iloc[which]} if "given" in kind else {}))

    assert_allclose(at([0, 1, 2]), [at([k])[0] for k in range(3)], rtol=1e-12)
