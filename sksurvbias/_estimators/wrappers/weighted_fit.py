"""Making case weights reach another library's learner, and making sure that they take effect."""

import warnings
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder
from sklearn.utils.validation import has_fit_parameter

from ..._inputs.matrix.covariates import take_rows
from ..._inputs.outcome.outcomes import TruncSurv
from ..._typing import Array, Data
from .learners import final_step, gives_curves, is_search, learner_curves, naming_text, takes_outcomes, weight_argument

INSTEAD = "Use PiecewiseHazardEstimator, with a regressor that takes sample_weight."
_PROBED_ROWS = 100


def parts_of(learner: Any) -> Iterator[Any]:
    """The learner and every estimator in it, with those that a search may put in place of one."""
    if not hasattr(learner, "get_params"):
        return
    yield learner
    for value in learner.get_params(deep=False).values():
        pending = [value]
        while pending:
            item = pending.pop()
            if isinstance(item, dict | list | tuple):
                pending += item.values() if isinstance(item, dict) else item
            elif not isinstance(item, type):
                yield from parts_of(item)


def _weighted_scorer(search: Any, scoring: Any) -> Any:
    if isinstance(scoring, dict | list | tuple):
        named = scoring if isinstance(scoring, dict) else {name: name for name in scoring}
        return {name: _weighted_scorer(search, one) for name, one in named.items()}
    scorer = get_scorer(scoring) if isinstance(scoring, str) else scoring
    if not hasattr(final_step(search)[0] if scorer is None else scorer, "set_score_request"):
        raise ValueError(
            "The inner search would score its candidates without the weights. Give it a scoring that takes "
            "sample_weight, such as sksurvbias.metrics.ConcordanceScorer(), or put the search around this estimator."
        )
    return None if scorer is None else deepcopy(scorer).set_score_request(sample_weight=True)


def fit_weighted(learner: Any, X: Data, target: Array, weights: Array) -> None:
    """Fit a learner in place. Only metadata routing gives the weights to the scorer of a search over a Pipeline."""
    argument, parts = weight_argument(learner), list(parts_of(learner))
    with naming_text(X, learner):
        if not (any(map(is_search, parts)) or (len(parts) > 1 and get_config()["enable_metadata_routing"])):
            learner.fit(X, target, **{argument: weights})
            return
        with config_context(enable_metadata_routing=True):
            for part in parts:
                if is_search(part):
                    part.scoring = _weighted_scorer(part, part.scoring)
                elif (
                    not isinstance(part, Pipeline) and hasattr(part, "fit") and has_fit_parameter(part, "sample_weight")
                ):
                    part.set_fit_request(sample_weight=hasattr(part, "predict"))
                    if hasattr(part, "set_score_request"):
                        part.set_score_request(sample_weight=True)
            learner.fit(X, target, sample_weight=weights)


def _encoders(step: Any, fitted: Any) -> Iterator[tuple[Any, Any]]:
    """Each encoder in a step, beside its fitted copy."""
    if isinstance(step, OneHotEncoder | OrdinalEncoder):
        yield step, fitted
    elif isinstance(step, Pipeline):
        for (_, one), (_, fitted_one) in zip(step.steps, fitted.steps, strict=True):
            yield from _encoders(one, fitted_one)
    elif isinstance(step, ColumnTransformer):
        for name, one, _ in step.transformers:
            yield from _encoders(one, fitted.named_transformers_[name])


def teach_levels(learner: Any, X: Data, target: Array) -> None:
    """Give a Pipeline's encoders the levels of all of X, before it is fitted to only some rows."""
    pipeline = learner.estimator if is_search(learner) else learner
    if isinstance(pipeline, Pipeline) and any(
        isinstance(part, OneHotEncoder | OrdinalEncoder) for part in parts_of(pipeline)
    ):
        for encoder, fitted_one in _encoders(pipeline[:-1], clone(pipeline[:-1]).fit(X, target)):
            if isinstance(encoder.categories, str) and hasattr(fitted_one, "categories_"):
                encoder.set_params(categories=fitted_one.categories_)


def check_weights_act(learner: Any, X: Data, time: Array) -> None:
    """Raise if a fitted learner ignores case weights.

    Its final model is fitted twice to some rows that each have two outcomes, with nearly all the weight on one or on
    the other. A learner that heeds the weights cannot predict the same both times.
    """
    model, X = final_step(learner, take_rows(X, some := np.arange(0, len(time), -(-len(time) // _PROBED_ROWS))))
    if type(model).__module__.split(".")[0] == "sklearn" and has_fit_parameter(model, "sample_weight"):
        return  # scikit-learn tests this of its own estimators
    rank = np.argsort(np.argsort(time[some])) + 1.0
    times, rows, found = np.r_[rank, 10 * (len(rank) + 1 - rank)], take_rows(X, np.tile(np.arange(len(some)), 2)), []
    target = TruncSurv.from_arrays(np.ones(len(times)), times) if takes_outcomes(model) else np.log(times)
    for heavy in ([2.0, 1e-3], [1e-3, 2.0]):
        probe = clone(model)
        probe.set_params(**{name: 0 for name in probe.get_params() if name.endswith("random_state")})
        with warnings.catch_warnings(action="ignore"):
            probe.fit(rows, target, sample_weight=np.repeat(heavy, len(some)))
            found.append(
                learner_curves(probe, X, [len(rank)], None, survival=True) if gives_curves(probe) else probe.predict(X)
            )
    if np.allclose(found[0], found[1], rtol=1e-6, atol=1e-9):
        raise ValueError(
            f"{type(model).__name__} takes sample_weight but ignores it, so it cannot be corrected. {INSTEAD}"
        )
