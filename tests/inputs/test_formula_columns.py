"""The columns that a formula makes: against R's, against those of release 0.3, and for awkward tables."""

import gzip
import json
import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import freeze_formulas
import numpy as np
import pandas as pd
import pytest
from helpers import DATA, ROOT, veteran
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sksurvbias as sb
from sksurvbias._estimators.completion.prognosis_columns import prognosis_columns
from sksurvbias._inputs.matrix.model_matrix import Encoder

TABLE = pd.read_csv(DATA / "model_matrices_input.csv")
TABLE["o"] = pd.Categorical(TABLE["o"], ["low", "mid", "high"], ordered=True)
FITTED = TABLE[:30]
OF_R = dict(list(pd.read_csv(DATA / "model_matrices.csv").groupby("formula", sort=False)))
RELEASED = json.loads((DATA / "formulas.json").read_text())
VETERAN, Y = veteran()
extrapolates = pytest.mark.filterwarnings("ignore:The spline of")


def columns(formula, X=FITTED, new=None, count=None):
    """The named columns that a formula learns from X, for the rows of X or for `new` ones."""
    encoder = Encoder.of(X, formula=formula, count=count)
    return pd.DataFrame(encoder.matrix(X if new is None else new).values, columns=encoder.names(X))


def cox(formula, X=VETERAN, y=Y, **options):
    return sb.TruncatedCoxPH(formula=formula, check=False, **options).fit(X, y)


@extrapolates
@pytest.mark.parametrize("formula", OF_R)
def test_the_model_matrix_is_that_of_r(formula):
    expected = OF_R[formula].iloc[:, 3:].to_numpy().T
    found = columns(formula, new=TABLE).to_numpy()
    if OF_R[formula]["agreement"].iloc[0] == "span":
        found = np.c_[np.ones(len(found)), found]
        assert np.linalg.matrix_rank(found) == found.shape[1]
        assert np.linalg.matrix_rank(np.c_[np.ones(len(found)), expected], tol=1e-7) == found.shape[1]
        found = found @ np.linalg.lstsq(found, expected)[0]
    assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@extrapolates
@pytest.mark.filterwarnings("ignore:formula=.* (has the number|unlike R)")
def test_released_formulas_keep_their_names_and_values():
    X = freeze_formulas.table()
    for formula, expected in RELEASED.items():
        found = freeze_formulas.names_and_sums(formula, X)
        assert list(found) == list(expected), formula
        assert_allclose(list(found.values()), list(expected.values()), atol=2e-8, err_msg=formula)


@pytest.fixture(scope="module")
def stored():
    with warnings.catch_warnings(action="ignore"):  # of other versions of the dependencies
        return pickle.loads(gzip.decompress((DATA / "formulas.pickle.gz").read_bytes()))


def test_a_stored_fit_keeps_its_knots_and_its_levels(stored):
    X = freeze_formulas.table()
    for model, expected in stored:
        assert_allclose(model.predict(X), expected, rtol=1e-10)
        assert_allclose(pickle.loads(pickle.dumps(model)).predict(X[:3]), expected[:3], rtol=1e-10)
    with pytest.warns(UserWarning, match="only extrapolated"):
        stored[0][0].predict(X.assign(skewed=100))
    with pytest.raises(ValueError, match=r"did not see in row 1 .*is 9"):
        stored[2][0].predict(X[:3].assign(k=[2, 9, 1]))


@pytest.mark.parametrize(
    ("formula", "ratio"), [("ns(nodes, df=3)", 5.24), ("bs(nodes, knots=[8, 2])", 4.16), ("bs(nodes, df=5)", 4.48)]
)
def test_the_effect_of_twenty_nodes_is_that_of_r(formula, ratio):
    data = pd.read_csv(ROOT / "sksurvbias/datasets/data/rotterdam.csv")
    model = cox(formula, data, sb.TruncSurv.from_arrays(data["death"], data["dtime"]), ties="efron")
    found = model.contrast(data[:1].assign(nodes=20), {"nodes": 0})
    assert found["hazard_ratio"].item() == pytest.approx(ratio, abs=0.005)


@pytest.mark.parametrize("formula", ["ns(x, df=3)", "bs(x, df=5)"])
def test_a_column_that_is_mostly_zero_still_gets_a_spline(formula):
    found = columns(formula, pd.DataFrame({"x": np.r_[np.zeros(90), 1:11]}))
    assert np.linalg.matrix_rank(found - found.mean()) == found.shape[1]


def test_the_warning_of_a_spline_points_at_the_callers_line():
    with pytest.warns(UserWarning, match="'x' was fitted from") as caught:
        columns("ns(x, df=2)", new=TABLE)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_natural_spline_has_the_effects_at_its_knots_as_coefficients():
    at_knots = FITTED[:4].assign(tied=[0, 2, 8, 30])
    assert_allclose(columns("ns(tied, knots=[8, 2])", new=at_knots), np.eye(4)[:, 1:], atol=1e-12)


def test_a_given_knot_on_a_bound_adds_nothing_to_a_b_spline():
    with pytest.warns(UserWarning, match="constant, or duplicate"):
        model = cox("bs(karno, knots=[10, 60, 99])")
    assert model.log_likelihood_ == pytest.approx(cox("bs(karno, knots=[60])").log_likelihood_)


TEMPLATES = [
    "{0} + {1} * {2}",
    "scale({0}) + scale({1}) + C({2}):center({0})",
    "ns({0}, df=3) + ns({1}, df=3) + {2}",
    "bs({1}, df=5) + poly({0}, 2) + poly({1}, 2):{2}",
    "log({0}) + I({0} * np.sqrt({1})) + I({2} == 'p')",
    "(. - {1}) ** 2",
]
PLAIN = FITTED[["skewed", "tied", "a"]]
AWKWARD = [
    "C",
    "I",
    "np",
    "log",
    "center",
    "df",
    "1",
    "0",
    ".",
    "a b",
    "a_b",
    "a.b",
    "CD4 #",
    "CD4 %",
    "if",
    "µ",
    "'",
    ")",
]
NAMES = st.sampled_from([*AWKWARD, "_column_0", "_in_backticks_0"]) | st.text(
    "ab1 .:+-~(['\"\\#é", min_size=1, max_size=4
)


def of_template(template, X, **options):
    return columns(template.format(*[f"`{name}`" for name in X.columns[:3]]), X, **options)


@settings(max_examples=60)
@given(st.sampled_from(TEMPLATES), st.lists(NAMES, min_size=3, max_size=3, unique=True))
def test_renaming_the_columns_changes_no_value(template, names):
    assert_array_equal(of_template(template, PLAIN.set_axis(names, axis=1)), of_template(template, PLAIN))


@given(st.sampled_from(TEMPLATES), st.permutations(range(30)))
def test_reordering_the_rows_changes_no_value(template, order):
    found = of_template(template, PLAIN.iloc[order])
    pd.testing.assert_frame_equal(found.set_axis(order).sort_index(), of_template(template, PLAIN), atol=1e-12)


@given(
    st.sampled_from(TEMPLATES[:-1]),
    NAMES.filter(lambda name: name != "a"),
    st.sampled_from([np.nan, pd.Timestamp("2000"), [f"id{k}" for k in range(30)], ["1", 2.0] * 15]),
)
def test_an_unused_column_changes_nothing(template, name, values):
    formula = template.format(*PLAIN)
    X = PLAIN.copy()
    X.insert(0, name, values)
    pd.testing.assert_frame_equal(columns(formula, X), columns(formula, PLAIN))


@given(st.sampled_from(TEMPLATES), st.lists(st.integers(1, 9), min_size=30, max_size=30))
def test_counts_give_the_columns_of_repeated_rows(template, count):
    found = of_template(template, PLAIN, count=np.array(count, dtype=float))
    assert_allclose(found, of_template(template, PLAIN.loc[PLAIN.index.repeat(count)], new=PLAIN), atol=1e-10)


def test_a_fit_learns_from_the_counts_however_large():
    count = np.where(VETERAN["age"] > 60, 10**7, 1)
    model = cox("center(karno)", y=sb.TruncSurv.extend(Y, count=count))
    at_mean = VETERAN[:1].assign(karno=np.average(VETERAN["karno"], weights=count))
    assert model._matrix(at_mean).values.item() == pytest.approx(0, abs=1e-10)


def test_a_prognosis_has_the_columns_of_repeated_rows():
    count = 1 + 3 * (VETERAN["age"] > 60).to_numpy()
    model = sb.TruncatedCoxPH(formula="ns(age, df=3) + offset(scale(karno))")
    found, _ = prognosis_columns(model, VETERAN, sb.TruncSurv.extend(Y, count=count))
    rows = VETERAN.index.repeat(count)
    assert_allclose(found.iloc[rows], prognosis_columns(model, VETERAN.iloc[rows], Y[rows])[0], atol=1e-12)


def test_a_fit_reads_no_column_that_is_taken_away():
    X = VETERAN[["karno", "age"]].assign(id=[f"p{k}" for k in range(137)], blank=VETERAN["prior"].replace(0, np.nan))
    model = sb.TruncatedCoxPH(formula=". - id - blank").fit(X, Y)
    assert_allclose(model.predict(X[["karno", "age"]]), cox("karno + age").predict(VETERAN))


def test_a_name_stands_for_its_own_column_alone():
    model = cox("ph + ph.karno", VETERAN.rename(columns={"age": "ph", "karno": "ph.karno"}), ties="efron")
    assert model.wald_test("ph") == cox("age + karno", ties="efron").wald_test("age")
    assert model.wald_test("ph").df == 1


@pytest.mark.parametrize(
    ("formula", "renamed", "plain"),
    [
        ("center(x) + C(center)", {"k": "center"}, "center(x) + C(k)"),
        ("I(I * C) + log(log)", {"x": "I", "tied": "C", "skewed": "log"}, "I(x * tied) + log(skewed)"),
        ("np.log(np)", {"skewed": "np"}, "log(skewed)"),
        ("log(µg)", {"skewed": "µg"}, "log(skewed)"),
        ("sample.yr.clip(0, 1) + x", {"skewed": "sample.yr", "id": "sample"}, "skewed.clip(0, 1) + x"),
        ("ns(x, df=3)", {"blank": "df"}, "ns(x, df=3)"),
        ("x.apply(lambda id: id ** 2)", {}, "I(x ** 2)"),
        (". - blank - id", {}, "x + skewed + tied + k"),
        (
            ". - `4` - `5`",
            {"x": "0", "skewed": "1", "tied": "2", "k": "3", "blank": "4", "id": "5"},
            "x + skewed + tied + k",
        ),
    ],
)
def test_only_the_columns_that_are_meant_are_read(formula, renamed, plain):
    X = FITTED[["x", "skewed", "tied", "k"]].assign(blank=np.nan, id=pd.Timestamp("2000"))
    assert_array_equal(columns(formula, X.rename(columns=renamed)), columns(plain))


def test_an_ordered_category_keeps_its_declared_order():
    X = FITTED[FITTED["o"] != "mid"]
    assert_array_equal(columns("I(o > 'mid')", X, new=X.astype({"o": str})).iloc[:, 0], X["o"] == "high")
    assert list(columns("o", X)) == ["o[high]"]


def test_the_bits_of_whole_numbers_can_be_compared():
    assert_array_equal(columns("I((k.astype(int) & 2) == 0)").iloc[:, 0], FITTED["k"] == 1)


@pytest.mark.parametrize("formula", ["scale(x)", "ns(x, df=2)", "poly(x, 2)"])
def test_a_code_for_no_value_is_seen_before_it_is_transformed(formula):
    with pytest.warns(UserWarning, match="'x' of X is -999 in row 3"):
        columns(formula, FITTED.assign(x=FITTED["x"].mask(FITTED.index == 3, -999)))


def test_a_formula_changes_no_column():
    X = FITTED.copy()
    assert_array_equal(columns("np.exp(*[x, skewed]) + skewed", X)["skewed"], FITTED["skewed"])
    pd.testing.assert_frame_equal(X, FITTED)


@pytest.mark.parametrize("term", ["site", "C(k)", "scale(k)", "C(k, contr.sum)"])
def test_a_constant_factor_is_warned_of(term):
    with pytest.warns(UserWarning, match="are constant") as caught:
        model = cox(f"karno + {term}", VETERAN.assign(site="A", k=0.1))
    assert repr(term) in str(caught[0].message)
    assert_allclose(model.coef_, [cox("karno").coef_[0], 0])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("C(zip)", r"C\(zip\) has 20,000 levels.*the limit is 2,000"),
        ("x + C(zip % 1000) * C(zip // 20)", r"998,001 of them for C\(zip % 1000\):C\(zip // 20\)"),
        ("ns(x, df=100) : bs(zip, df=100)", "10,000 columns"),
        ("ns(x, df=100000)", "df must be a whole number from 1 to 2,000"),
        ("poly(x, 10 ** 6, raw=True)", "degree must be a whole number from 1 to 2,000"),
    ],
)
def test_a_term_that_is_too_wide_is_refused_before_it_is_built(formula, message):
    X = pd.DataFrame({"zip": np.arange(40_000) % 20_000, "x": np.sin(np.arange(40_000))})
    with pytest.raises(ValueError, match=message):
        Encoder.of(X, formula=formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("rcs(x, 4)", r"no function rcs\(\).*ns\(x, df=3\)"),
        ("pspline(x)", r"no function pspline\(\).*ns\(x, df=4\)"),
        ("relevel(a, ref='q')", r"no function relevel\(\).*Treatment"),
        ("tanh(x)", "Write np.tanh"),
        ("spline(x)", r"no function spline\(\). It has ns"),
        ("pd.cut(x, 3)", "Make that column in X first"),
        ("ns(x, knots=c(0, 1))", r"Write a list as \[1, 2\]"),
        ("ns(x, 3, Boundary.knots=[0, 1])", "lower_bound="),
        ("poly(x, 2, raw=TRUE)", "Write True"),
        ("log(ph.karnof)", "ph.karnof.* fails"),
        ("as.factor(k)", r"as C\(x\)"),
        ("np.maximum(x, tied, k)", r"takes 2 arguments.*np.maximum\(np.maximum\(a, b\), c\)"),
        ("np.add(x, 1, out=tied)", "takes 2 arguments"),
        ("ns(sqrt(tied, x), df=2)", r"sqrt\(\) takes one argument"),
        ("x + offset(np.log(tied, x))", "takes one argument"),
        ("I(x %% 10)", "as x % 10"),
        ("I(x %/% 10)", "as x // 10"),
        ("as.numeric(a)", r"x.astype\(float\), or x.cat.codes"),
        ("is.na(x)", "indicator in X first"),
        ("I(!yes)", "Write ~"),
        ("I(k %in% c(1, 2))", "isin"),
        ("C(a, ref='q')", "the function got an unexpected keyword argument 'ref'.*Treatment"),
        ("C(k, levels=3)", "must list the levels"),
        ("log(w.z)", "no column 'w.z'"),
        ("log('x')", "names no column"),
        ("log(a)", "'a' holds text or categories"),
        ("I(a > 'p')", "ordered category"),
        ("I(yes and also)", "Join conditions with &"),
        ("I(x > 0 & yes)", "comparison in brackets"),
        ("I(yes & also == 0)", "comparison in brackets"),
        ("I(x & yes)", "columns of True and False"),
        ("I(k.astype(int) ^ 2)", "not a power"),
        ("ns(tied, knots=[0, 8])", "must lie inside the bounds, 0 and 30, and 0 does not"),
        ("bs(tied, knots=[8, 40])", "must lie inside the bounds, 0 and 30, and 40 does not"),
        ("bs(x, df=4, knots=[0])", "Give one of them"),
        ("bs(x, df=2)", "df must be a whole number from 3"),
        ("ns(x)", "df must be a whole number"),
        ("ns(0 * x, df=2)", "a column that varies"),
        ("ns(log(tied), df=2)", r"no finite value of 'ns\(log\(tied\), df=2\)\[1\]' in rows"),
        ("bs(x, lower_bound=0, extrapolation='raise')", "beyond the bounds"),
        ("poly(k, 3)", "below the number of distinct values, which is 3"),
        ("C(a, Treatment('z'))", r"'z' is not a level. Use one of \['p', 'q', 'r'\]"),
        ("C(a, [[1], [2]])", "contrasts do not fit"),
        ("C(a, levels=['p', 'q'])", "level that the fit did not see in rows 2, 5"),
        ("C(k.map({1: 'one'}))", "no level of"),
        ("I(x.mean())", "a value for each row"),
        ("np.where(x > x.median(), 'high', 'low')", "depends on the other rows"),
        ("I(1e-12 * x.rank())", "depends on the other rows"),
        ("x + 2", "the number 2 is no term"),
        ("x > 0", "inside I"),
        ("x tied", "'tied' is out of place"),
        ("(x + tied", "closing bracket"),
        ("log(x", "never closed"),
        ("(x + tied) ** 0.5", "whole number above 0"),
        ("0 + x", "intercept"),
    ],
)
def test_a_fault_is_told_with_what_to_write(formula, message):
    with pytest.raises(ValueError, match=message):
        columns(formula)


def test_threads_refuse_every_new_level_and_leave_the_warning_filters(stored):
    X = freeze_formulas.table()[:3]
    encoders = [Encoder.of(freeze_formulas.table(), formula="C(k) + x"), stored[2][0]._fit.encoder]
    filters = list(warnings.filters)

    def is_refused(call):
        try:
            encoders[call % 10 < 2].matrix(X.assign(k=9 if call % 2 else 1))
        except ValueError:
            return True
        return False

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(is_refused, range(100))) == [False, True] * 50
    assert warnings.filters == filters


@pytest.mark.parametrize(
    ("formula", "names", "advice"),
    [
        ("karno/10", ["karno"], "I(x / 10)"),
        ("(age-60)*karno", ["age", "karno", "age:karno"], "I(x - 60)"),
        ("(age+karno)/2", ["age", "karno", "age:karno"], "I(x / 2)"),
        ("karno+age:10", ["karno", "age"], "inside I()"),
        ("karno+age-0.5", ["karno", "age"], "I(x - 0.5)"),
        ("1/age", ["age"], "I(1 / x)"),
        ("(1-il)*age", ["age"], "I(1 - x)"),
        ("age+il-6", ["age", "il"], "`il-6`"),
        ("`il-6`+age/6", ["il-6", "age"], "I(x / 6)"),
    ],
)
def test_a_number_outside_i_is_warned_of_and_keeps_its_result(formula, names, advice):
    X = VETERAN.assign(**{"il": VETERAN["age"] % 2, "il-6": VETERAN["age"] % 7})
    with pytest.warns(UserWarning, match=f"has the number .*{re.escape(advice)}"):
        assert list(columns(formula, X)) == names


@pytest.mark.parametrize(
    "formula", ["0 + x + 1", "x - 1 + 1", "(x + tied)**2", "(x + tied)^(3)", "(1 + a):x", "I(x/10)"]
)
def test_the_intercept_and_powers_get_no_warning(formula):
    assert columns(formula).shape[1] > 0


@pytest.mark.parametrize(("formula", "same"), [("x %in% a", "a / x"), ("a + x * tied %in% a", "a / (x * tied)")])
def test_nesting_that_differs_from_that_of_r_is_warned_of(formula, same):
    with pytest.warns(UserWarning, match="unlike R"):
        found = columns(formula)
    assert found.equals(columns(same))
    assert columns("a + x %in% a").equals(columns("a / x"))


@pytest.mark.parametrize("fitted", [VETERAN, VETERAN[["age", "karno"]]])
def test_new_columns_that_the_formula_does_not_name_are_ignored(fitted):
    model = cox("karno + age", fitted)
    lasso = sb.TruncatedCoxnet(alphas=[0.05], formula="karno + age", check=False).fit(fitted, Y)
    wider = VETERAN.assign(note="seen", blank=np.nan).iloc[:, ::-1]
    for answer in (
        model.predict,
        lasso.predict,
        lambda X: model.contrast(X, {"age": 60}),
        lambda X: model.contrast(X, X[:1]),
        lambda X: model.standardized_survival(X, Y, "age", [100], values=[60]),
        lambda X: sb.diagnostics.proportional_hazards_test(model, X, Y).pvalue,
    ):
        assert_array_equal(answer(wider), answer(fitted))
    with pytest.raises(ValueError, match="reference names 'note'"):
        model.contrast(wider, {"note": "unseen"})
    with pytest.raises(ValueError, match=r"now missing:\s+- age"):
        model.predict(wider.drop(columns="age"))
