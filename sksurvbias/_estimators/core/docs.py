"""Docstring sections that several estimators share. `documented` puts each in place of a line such as {times}."""

import re
from inspect import isfunction
from textwrap import indent
from typing import TypeVar

T = TypeVar("T")
_PLACEHOLDER = re.compile(r"^(?P<margin> *)\{(?P<name>\w+)\}$", flags=re.MULTILINE)

_CHECK = """check : bool, default=True
    Test at fit what the correction assumes, and warn with an ``AssumptionWarning``, an ``EntryWarning``, a
    ``LimitedRangeWarning`` or a ``ShortFollowUpWarning``."""

_SCORE_CHECK = """check : bool, default=True
    Under referral, warn if follow-up is too short for the weights, or depends on the time of referral."""

_GRID = (
    """max_weight : float, optional
    A cap on the weights 1 / G. It lowers the variance at the cost of some bias.
n_paths : "auto", int or None, default="auto"
    Estimate G along this many shared paths, in time linear in the rows. None gives every row its exact path.
    "auto" is exact up to 2,000 rows (300 for risk sets off the axis), and uses 128 paths beyond.
"""
    + _CHECK
)

_REFERENCE = """reference : structured array or DataFrame, optional
    Outcomes from which to estimate G, in place of those that are scored. It steadies the score of a small fold."""

_POPULATION = """population_ : str
    Who the answer is for, in one sentence: the target population. Under referral that is those who would be referred,
    and not everyone with the disease. Tables of results end with it."""

_INPUTS = f"""{_POPULATION}
unique_times_ : ndarray of shape (n_times,)
    The distinct event times.
weighter_ : TruncCensTransformer
    The fitted weights.
n_features_in_ : int
    The number of columns of X.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if X was a DataFrame."""

_FORMULA = """formula : str, optional
    The terms of the model, such as ``"bs(age, df=4) + arm * sex"``, built from the raw columns of X.
    Columns that it does not name are ignored. A formula is Python code, so never take one from a source that you do not
    trust."""

_LIMITS = "table : DataFrame\n    Indexed by time, with the columns ``estimate``, ``lower`` and ``upper``."

_AXES = """ax : matplotlib.axes.Axes
    The axes drawn on."""

_SIMULATED = """X : DataFrame
    The covariates ``x0``, ``x1`` and ``x2``.
y : structured ndarray
    The outcomes.
truth : Truth
    The law of all the simulated people, with those who cannot be seen."""

_CONTRASTS = """table : DataFrame
    For each other level, and each time if there are several: its ``difference`` from the reference and its ``ratio``
    to it, each with limits and a p-value. The errors allow for what the levels share, such as the weights. The ratio's
    limits are symmetric in its log."""

# Entries for the lists of parameters, of attributes or of what is returned.
_SECTIONS = {
    "inputs": _INPUTS,
    "population": _POPULATION,
    "reference": _REFERENCE,
    "score_options": "sample_weight : array-like of shape (n_samples,), optional\n    Case weights.\n" + _REFERENCE,
    "brier": """y : structured array or DataFrame of shape (n_samples,)
    Outcomes from :class:`~sksurvbias.TruncSurv`.
survival : array-like of shape (n_samples, n_times)
    Each row's predicted survival at `times`. With a `cause`, it is one less the cumulative incidence.
times : array-like of shape (n_times,)
    The times.""",
    "cox": """estimator : TruncatedCoxPH, MeanRateCoxPH or TruncatedFineGray
    A fitted model, or a Pipeline that ends in one. Its own equation is solved on this data, without a penalty. The
    fit's own rows, in any order, keep their case weights by default.""",
    "model": """estimator : estimator
    A fitted regression of this package, or a Pipeline that ends in one.""",
    "ax": """ax : matplotlib.axes.Axes, optional
    Where to draw. By default, a new figure.""",
    "grid": _GRID,
    "check": _CHECK,
    "score_check": _SCORE_CHECK,
    "scorer_cause": """cause : label, optional
    Score this cause of `y`. By default the model's own `cause`, or else failure from any.""",
    "asked_cause": """cause : label, optional
    The cause. It may be left out if there is only one.""",
    "cause": """cause : label, optional
    Model the hazard of this cause of `y`, with the others ending follow-up. By default, that of any cause. The curves
    of one cause's hazard are no chances: :class:`CauseSpecificEstimator` turns them into cumulative incidence.""",
    "scored_cause": """cause : label, optional
    Score this cause of `y`. A failure from another is then known never to be the event.""",
    "by": """by : str, int or list of them, optional
    A column of X whose levels each get a curve. The weights come from all rows, unless `y` has `within`.""",
    "contrast": """reference : label, optional
    The level with which the others are compared. By default, the first.
level : float, default=0.95
    The coverage of the intervals.""",
    "referred": """referral : float or array-like of shape (n_samples,)
    The time from the origin to referral: one for all, or one for each row.
conditional_after : float or array-like of shape (n_samples,), optional
    A later time at which the patient is known to be still event-free.""",
    "strata": """strata : str, int or list of them, optional
    Columns of X whose levels each get a baseline of their own, and no coefficient. A `time_varying` function is
    handed them too, and should not return them.""",
    "offset": """offset : str or int, optional
    A column of X that is added to the linear predictor, with its coefficient fixed at 1. X must hold it in prediction
    too. In a formula, ``offset(...)`` is the same.""",
    "standardized": """y : structured array or DataFrame of shape (n_samples,)
    Their outcomes. Any rows but the fit's own are taken as independent of it.
sample_weight : array-like of shape (n_samples,), optional
    Case weights. By default the fit's own rows, in any order, keep theirs.
column : str or int
    The column to set. Every term of a formula follows it.
values : array-like, optional
    The values to set it to. By default all that it has, if those are at most 20.
conditional_after : float, optional
    Take each subject's curve from this time on, such as a starting age under delayed entry.""",
    "standardized_contrast": """times : float or array-like of shape (n_times,), optional
    Contrast the curves at these times.
horizon : float, optional
    Contrast the areas under the curves up to this time instead: the restricted mean, or for a cause the mean time lost.
reference : label, optional
    The value with which the others are compared. By default, the first.""",
    "stratum": """stratum : label, optional
    Whose baseline, for a model with `strata`. By default, each one's in turn.""",
    "unseen_share": """unseen_share : float, default=0
    Of all who would be referred, the share who are referred after the largest cutoff, and so could never be seen. The
    data cannot estimate it. They are taken to survive to that cutoff: if they can fail first, use
    :class:`CommunityEstimator`. If it is positive, only events up to that cutoff are used, and results for later times
    are NaN.""",
    "seed": """random_state : int or Generator, optional
    The seed.""",
    "weighting": """zeta : str, float or callable, default="axis"
    The path along which the chance of being observed is estimated; see :class:`TruncCensTransformer`.
"""
    + _GRID,
    "stabilize": """stabilize : bool, default=True
    Under referral, scale each risk set's weights to a mean of 1, which lowers the variance. If the model is only an
    approximation, False alone aims at the fit that all who would be referred would give. Without referral it has
    no effect.""",
    "time_varying": """time_varying : callable, optional
    ``time_varying(X, t)`` returns the covariates in force just before the scalar time t, one row per subject. It gets
    a copy of the caller's DataFrame, index and all, if `fit` got one, and should not return the column of an `offset`.
    :class:`TimeInteraction` is a ready one.
    :class:`TruncatedCoxPH` also takes a :class:`CovariateHistory`.""",
    "error": """error : {"extreme_value", "logistic", "normal"} or float, default="extreme_value"
    The law of the error. A number r >= 0 gives the hazard exp(x) / (1 + r exp(x)): 0 is proportional hazards
    ("extreme_value"), and 1 is proportional odds ("logistic").""",
    "regression": """alpha : float, default=0
    Ridge penalty: alpha * ||coef||^2 / 2 is added to a loss in which the events keep their total case weight.
variance : {"adjusted", "sandwich", "perturbation"} or None, default="adjusted"
    "sandwich" sums the rows' squared influences, which allow for the estimated weights. "adjusted" first divides each
    by one minus the row's leverage, which keeps coverage when a few weights are large. "perturbation" refits under
    random case weights. None skips the variance.
n_resamples : int, default=200
    The number of perturbations.
n_jobs : int, optional
    The number of threads that share a fit of over 32,000 rows, and of joblib workers for the perturbations. It does not
    change the result.
random_state : int, RandomState or Generator, optional
    Seeds the perturbations.
verbose : int, default=0
    If positive, show a progress bar for the perturbations.
"""
    + _FORMULA,
    "path": """alphas_ : ndarray of shape (n_alphas,)
    The penalties, from the largest down.
coef_names_ : ndarray of shape (n_coefficients,)
    The name of each coefficient.
deviance_ratio_ : ndarray of shape (n_alphas,)
    The share of the null deviance that each fit explains. The null model has any offset.
n_iter_ : int
    The number of Newton steps along the whole path.
"""
    + _INPUTS,
    "path_alpha": """alpha : float, optional
    The penalty, which is interpolated between those of `alphas_`. By default `alpha_` if there is one, or the last.""",
    "fitted": """coef_ : ndarray of shape (n_coefficients,)
    The coefficients. That of a constant or duplicated column is 0.
covariance_ : ndarray of shape (n_parameters, n_parameters)
    Their covariance, in the order of `summary`. NaN where there is no estimate.
influence_ : ndarray of shape (n_samples, n_parameters) or None
    The derivative of the estimate in each row's case weight; 0 for a row that the fit left out. None if
    ``variance=None``.
n_iter_ : int
    The number of Newton steps.
n_failed_resamples_ : int
    The number of perturbations whose equation had no root.
"""
    + _INPUTS,
    "X": """X : array-like of shape (n_samples, n_features)
    Covariates, one row per subject. The regressions code a DataFrame's text and categories against their first
    level.""",
    "no_X": """X : array-like or None
    Not part of the estimate, but the checks of a univariate fit look at its columns. A grid search needs a
    placeholder, such as `y` itself.""",
    "y": """y : structured array or DataFrame of shape (n_samples,)
    Outcomes from :class:`~sksurvbias.TruncSurv`. Their fields say how the data was sampled.
sample_weight : array-like of shape (n_samples,), optional
    Case weights. The inverse-probability weights that `y` calls for are estimated here: do not pass them.""",
    "pairs": """y : structured array or DataFrame of shape (n_samples,)
    Pairs from :meth:`TruncSurv.from_pairs`, or the outcomes of a referral cohort.
sample_weight : array-like of shape (n_samples,), optional
    Case weights.""",
    "points": """t1, t2 : array-like
    The two times, broadcast against each other. A time of 0 gives the other's margin, if the data identifies it.""",
    "scale": """scale : {"survival", "risk"}, default="survival"
    ``"risk"`` gives one minus survival, with its limits. A cumulative incidence is a risk on either scale.""",
    "level": """level : float, default=0.95
    The coverage of the intervals.""",
    "times": """times : array-like of shape (n_times,)
    Any times, also beyond those of the training data.""",
    "curve_options": """return_array : bool or array-like, default=False
    Return the values at ``unique_times_``. A list of times here is taken for `times`.
times : array-like of shape (n_times,), optional
    Return the values at these times, which takes memory for these alone.
conditional_after : float or array-like of shape (n_samples,), optional
    A time s that the subject is known to have survived. Times still count from the origin, so survival is
    S(t) / S(s), and 1 up to s. It is NaN for a row with S(s) = 0.""",
    "params": "**params : dict\n    As in scikit-learn.",
    "curves": """curves : ndarray
    One :class:`sksurv.functions.StepFunction` per row; or with `times` or `return_array`, rows by times.""",
}


def _returns(entry: str) -> str:
    """A docstring's Returns, with its heading."""
    return f"Returns\n-------\n{entry}"


def _body(parameters: list[str], returns: str) -> str:
    """A docstring's Parameters and Returns, with their headings. `parameters` are keys of `_SECTIONS`."""
    entries = "\n".join(_SECTIONS[name] for name in parameters)
    return f"Parameters\n----------\n{entries}\n\n{_returns(returns)}"


# Entries that include some of those above.
_SECTIONS["elastic_net"] = f"""l1_ratio : float, default=1
    The lasso's share of the penalty, above 0. The rest is a ridge, which keeps correlated columns together.
    scikit-survival's default is 0.5.
alphas : array-like, optional
    The penalties. By default they fall evenly on a log scale from the smallest that selects nothing, and end early once
    the fit stops improving.
n_alphas : int, default=100
    The most penalties on that path.
alpha_min_ratio : float or "auto", default="auto"
    Its last penalty over its first. "auto" is 0.0001 with more subjects than columns, and otherwise 0.01.
penalty_factor : array-like of shape (n_coefficients,) or dict, optional
    Multiplies each coefficient's penalty, and the finite ones are scaled to a mean of 1. With 0, a column is always in
    the model, and with infinity never. A dict or a Series goes by name, and the others get 1. A name that is no
    coefficient's stands for all those of that column or term. Where names overlap, the narrower counts.
strata : str, int or list of them, optional
    Columns of X whose levels each get a baseline of their own, and no coefficient.
{_SECTIONS["cause"]}
{_FORMULA}
{_SECTIONS["stabilize"]}
tol : float, default=1e-6
    About how far the optimality conditions may be missed, per standard deviation of a column.
max_iter : int, default=1000
    The most Newton steps at one penalty.
{_SECTIONS["offset"]}"""
_SECTIONS["groups"] = f"""groups : array-like of shape (n_samples,)
    Each row's group.
strata : array-like of shape (n_samples,), optional
    Labels within which the groups are compared.
{_SECTIONS["y"]}
check : bool, default=True
    Warn if the cutoffs depend on the groups, or another assumption of the weights fails."""

# The parameters and the attributes that the parametric models share.
_SECTIONS |= {
    "parametric": """likelihood : {"auto", "exact", "weighted"}, default="auto"
    "exact" is f(T) / (F(L) - F(U)), for a `y` in which referral is the event and nobody is censored. It alone
    reaches beyond the largest cutoff, by trusting the distribution. "auto" takes it where it applies and has a
    maximum.
resolution : float, optional
    The unit to which the dates of origin and of the event were rounded down, such as 1 for whole days. It needs the
    exact likelihood, and allows times of 0.""",
    "likelihood": """likelihood_ : {"exact", "weighted"}
    The likelihood that was used.
log_likelihood_ : float
    Its value. Where rows have unequal weights, it serves only to compare distributions on the same data.
aic_ : float or None
    Akaike's information criterion, which `summary` shows too. A fit with estimated weights, case weights, stand-ins,
    clusters or a penalty maximises no true likelihood, and has None.""",
}

# Whole ends of docstrings, with their headings.
_SECTIONS |= {
    "axes": _returns(_AXES),
    "simulated": _returns(_SIMULATED),
    "contrasts": _returns(_CONTRASTS),
    "compact": _returns("model : object\n    The compact copy."),
    "fit": _body(["X", "y"], "self : object\n    The fitted estimator."),
    "set_params": _body(["params"], "self : object\n    The estimator."),
    "concordance": _body(["X", "y"], "score : float\n    As from :func:`sksurvbias.metrics.concordance_index`."),
    "curve_score": _body(["no_X", "y"], "score : float\n    Minus the mean squared difference."),
    "risk": _body(["X"], "risk : ndarray of shape (n_samples,)\n    Higher for sooner."),
    "baseline": _body(["times", "level", "stratum"], _LIMITS),
    "predicted_curves": _body(["X", "curve_options"], _SECTIONS["curves"]),
    "path_curves": _body(["X", "curve_options", "path_alpha"], _SECTIONS["curves"]),
    "times_or_functions": """times : array-like of shape (n_times,), optional
    Return the values at these times.
conditional_after : float or array-like of shape (n_samples,), optional
    A time that the subject is known to have survived.

Returns
-------
curves : ndarray
    One :class:`sksurv.functions.StepFunction` per row; or with `times`, rows by times.""",
}


def _section_for(placeholder: re.Match[str]) -> str:
    """The section that a placeholder names, indented as the placeholder is."""
    return indent(_SECTIONS[placeholder["name"]], placeholder["margin"])


def documented(item: T) -> T:
    """Replace each docstring line of the form {name} by that shared section; in a class, in its methods too."""
    item.__doc__ = _PLACEHOLDER.sub(_section_for, item.__doc__ or "")
    if isinstance(item, type):
        for member in vars(item).values():
            method = getattr(member, "fn", member)  # scikit-learn's `available_if` keeps the method as `fn`
            if isfunction(method) and method.__doc__:
                documented(method)
    return item
