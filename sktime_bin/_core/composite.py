"""Reaching the panel estimator inside a Pipeline or a fitted search."""

from typing import Any

from sklearn.pipeline import Pipeline


def unwrap(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """Return the final estimator, and ``X`` as it reaches that estimator."""
    while True:
        if isinstance(estimator, Pipeline):
            for _, step in estimator.steps[:-1] if X is not None else ():
                X = X if step is None or isinstance(step, str) else step.transform(X)
            estimator = estimator.steps[-1][1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            return estimator, X
