"""Making case weights reach another library's learner, and making sure that they take effect.

What such a learner can do is known only from the methods that it has, which is why this file probes for them.
"""

from collections.abc import Iterator
from copy import deepcopy
from math import ceil
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.metrics import get_scorer
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder
from sklearn.utils.validation import has_fit_parameter

from ..._inputs.matrix.covariates import take_rows
from ..._inputs.messages import ignoring
from ..._inputs.outcome.outcomes import TruncSurv
from ..._typing import Array, Data
from .learners import final_step, gives_curves, is_search, learner_curves, naming_text, takes_outcomes, weight_argument

INSTEAD = "Use PiecewiseHazardEstimator, with a regressor that takes sample_weight."
_PROBED_ROWS = 100
_PROBED_FOLDS = 3


def parts_of(learner: Any) -> Iterator[Any]:
    """The learner and every estimator in it, with those that a search may put in place of one."""
    if not hasattr(learner, "get_params"):
        return
    yield learner
    for value in learner.get_params(deep=False).values():
        yield from _estimators_in(value)


def _estimators_in(value: Any) -> Iterator[Any]:
    """Every estimator in the value of a parameter, which may be a nest of containers, such as a grid."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from _estimators_in(item)
    elif not isinstance(value, type):  # a class has `get_params` too
        yield from parts_of(value)


def _weighted_scoring(search: Any, scoring: Any) -> Any:
    """A search's `scoring` in a form that asks for case weights. None, the model's own score, stays None."""
    if isinstance(scoring, list | tuple):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        return {name: _weighted_scoring(search, one) for name, one in scoring.items()}
    if scoring is None:
        model, _ = final_step(search)
        _refuse_unweighted_score(model)
        return None
    scorer = get_scorer(scoring) if isinstance(scoring, str) else scoring
    _refuse_unweighted_score(scorer)
    return deepcopy(scorer).set_score_request(sample_weight=True)


def _refuse_unweighted_score(scorer: Any) -> None:
    """Raise if a scorer, or a model that scores itself, cannot ask for case weights."""
    if not hasattr(scorer, "set_score_request"):
        raise ValueError(
            "The inner search would score its candidates without the weights. Give it a scoring that takes "
            "sample_weight, such as sksurvbias.metrics.ConcordanceScorer(), or put the search around this estimator."
        )


def _request_weights(part: Any) -> None:
    """Tell metadata routing whether one part of a learner gets case weights: models and scorers do."""
    if is_search(part):
        part.scoring = _weighted_scoring(part, part.scoring)
        return
    if isinstance(part, Pipeline):  # it only passes on what its steps ask for
        return
    if hasattr(part, "fit") and has_fit_parameter(part, "sample_weight"):
        is_model = hasattr(part, "predict")  # a transformer is fitted without weights, as it is without routing
        part.set_fit_request(sample_weight=is_model)
        if hasattr(part, "set_score_request"):
            part.set_score_request(sample_weight=True)


def fit_weighted(learner: Any, X: Data, target: Array, weights: Array) -> None:
    """Fit a learner in place, with case weights for its final model and for the scores of any search in it."""
    argument = weight_argument(learner)
    parts = list(parts_of(learner))
    # Only metadata routing gives the weights to the scorer of a search over a Pipeline.
    has_search = any(is_search(part) for part in parts)
    is_routed_already = len(parts) > 1 and get_config()["enable_metadata_routing"]
    with naming_text(X, learner):
        if has_search or is_routed_already:
            with config_context(enable_metadata_routing=True):
                for part in parts:
                    _request_weights(part)
                learner.fit(X, target, sample_weight=weights)
        else:
            learner.fit(X, target, **{argument: weights})


def _cv_parameters(learner: Any) -> list[str]:
    """The names, as `set_params` takes them, of the `cv` of each part of a learner that has one."""
    return [name for name in learner.get_params() if name.rpartition("__")[2] == "cv"]


def fold_whole_units(learner: Any, unit: Array) -> None:
    """Give every inner cross-validation as many folds as it asks for, in which the rows of a unit stay together.

    `unit` labels the subject, or the cluster, of each row that the learner will be fitted to.
    """
    settings = learner.get_params()
    names = _cv_parameters(learner)
    for name in names:
        owner = name.removesuffix("cv")
        nested = [other for other in names if other != name and other.startswith(owner)]
        if nested:  # it is fitted to some of the rows, and cannot be told which
            raise ValueError(
                f"The learner's {nested[0]} is inside another cross-validation, so its folds would split the rows of a "
                "subject or a cluster. Keep one of the two, or put the outer search around this estimator."
            )
        n_asked = check_cv(settings[name]).get_n_splits(unit[:, None], None, unit)
        splitter = GroupKFold(min(n_asked, len(np.unique(unit))))
        learner.set_params(**{name: list(splitter.split(unit, groups=unit))})


def _encoders(step: Any, fitted: Any) -> Iterator[tuple[Any, Any]]:
    """Each encoder of categories in a Pipeline's `step`, paired with its counterpart in a `fitted` copy of the step."""
    if isinstance(step, OneHotEncoder | OrdinalEncoder):
        yield step, fitted
    elif isinstance(step, Pipeline):
        for (_, inner), (_, fitted_inner) in zip(step.steps, fitted.steps, strict=True):
            yield from _encoders(inner, fitted_inner)
    elif isinstance(step, ColumnTransformer):
        for name, inner, _ in step.transformers:
            yield from _encoders(inner, fitted.named_transformers_[name])


def teach_levels(learner: Any, X: Data, target: Array) -> None:
    """Give a Pipeline's encoders the levels of all of X, before it is fitted to only some rows."""
    pipeline = learner.estimator if is_search(learner) else learner
    if not isinstance(pipeline, Pipeline):
        return
    if not any(isinstance(part, OneHotEncoder | OrdinalEncoder) for part in parts_of(pipeline)):
        return
    transformers = pipeline[:-1]
    fitted_to_all = clone(transformers).fit(X, target)
    for encoder, fitted_encoder in _encoders(transformers, fitted_to_all):
        finds_own_levels = isinstance(encoder.categories, str)  # "auto"
        was_fitted = hasattr(fitted_encoder, "categories_")  # one that gets no columns is not
        if finds_own_levels and was_fitted:
            encoder.set_params(categories=fitted_encoder.categories_)


def check_weights_act(learner: Any, X: Data, time: Array) -> None:
    """Raise if a fitted learner ignores case weights.

    Its final model is fitted twice to some rows that each have two outcomes, with nearly all the weight on one or on
    the other. A learner that heeds the weights cannot predict the same both times.
    """
    probed = np.arange(0, len(time), ceil(len(time) / _PROBED_ROWS))
    model, X = final_step(learner, take_rows(X, probed))
    library = type(model).__module__.split(".")[0]
    if library == "sklearn" and has_fit_parameter(model, "sample_weight"):
        return  # scikit-learn tests this of its own estimators

    # A row's first outcome is the rank of its time. Its second is in the reverse order, and ten times as late.
    n_rows = len(probed)
    rank = np.argsort(np.argsort(time[probed])) + 1.0
    times = np.r_[rank, 10 * (n_rows + 1 - rank)]
    X_twice = take_rows(X, np.tile(np.arange(n_rows), 2))
    if takes_outcomes(model):
        target = TruncSurv.from_arrays(np.ones(len(times)), times)
    else:
        target = np.log(times)

    def predictions(first_weight: float, second_weight: float) -> Array:
        probe = clone(model)
        seeds = {name: 0 for name in probe.get_params() if name.endswith("random_state")}
        folds = dict.fromkeys(_cv_parameters(probe), _PROBED_FOLDS)  # a list of splits would be of other rows
        probe.set_params(**seeds, **folds)
        with ignoring():
            probe.fit(X_twice, target, sample_weight=np.repeat([first_weight, second_weight], n_rows))
            if gives_curves(probe):
                return learner_curves(probe, X, times=[n_rows], conditional_after=None, survival=True)
            return probe.predict(X)

    if np.allclose(predictions(2.0, 1e-3), predictions(1e-3, 2.0), rtol=1e-6, atol=1e-9):
        raise ValueError(
            f"{type(model).__name__} takes sample_weight but ignores it, so it cannot be corrected. {INSTEAD}"
        )
