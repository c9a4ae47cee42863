"""Choose zeta and alpha by cross-validation inside a Pipeline, then predict in batches."""

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from sksurvbias import TruncatedTransformationModel
from sksurvbias.datasets import load_rotterdam
from sksurvbias.metrics import BrierScorer

X, y = load_rotterdam()
columns = ColumnTransformer(
    [
        ("log", FunctionTransformer(np.log1p), ["nodes", "pgr", "er"]),
        ("levels", OneHotEncoder(drop="first", sparse_output=False), ["size", "grade"]),
        ("as_is", "passthrough", ["age"]),
    ]
)
model = TruncatedTransformationModel(error="logistic", variance=None)
pipeline = Pipeline([("columns", columns), ("scale", StandardScaler()), ("model", model)])

search = GridSearchCV(
    pipeline,
    {"model__zeta": ["axis", "linear"], "model__alpha": [0, 10, 100]},
    scoring=BrierScorer(times=np.linspace(1, 10, 10), reference=y),
    cv=KFold(3, shuffle=True, random_state=0),
).fit(X, y)
print(f"Best: {search.best_params_}, integrated Brier score {-search.best_score_:.4f}")

# A search forwards only predict and score, so curves and h come from best_estimator_.
prepare, best = search.best_estimator_[:-1], search.best_estimator_[-1]
times = [2, 5, 10]
batches = (X[start : start + 250] for start in range(0, len(X), 250))
survival = np.concatenate([best.predict_survival_function(prepare.transform(rows), times=times) for rows in batches])
print(f"Survival at {times} years, first 3 of {len(survival)} patients:\n{survival[:3].round(3)}")
print(f"h at those times: {best.transformation(times).round(3)}")
