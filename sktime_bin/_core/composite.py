"""Reaching the panel estimator inside a Pipeline or a fitted search."""

from typing import Any

from sklearn.pipeline import Pipeline

_DEEPEST_NESTING = 100


def steps_of(estimator: Any) -> tuple[list[Any], Any]:
    """Return the transformers that ``X`` passes through, in order, and the final estimator."""
    transformers: list[Any] = []
    for _ in range(_DEEPEST_NESTING):
        if isinstance(estimator, Pipeline):
            transformers += _flattened(estimator.steps[:-1])
            estimator = estimator.steps[-1][1]
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            return transformers, estimator
    raise ValueError(f"Pipelines and searches are nested more than {_DEEPEST_NESTING} deep.")


def _flattened(steps: list[tuple[str, Any]]) -> list[Any]:
    transformers = []
    for _, step in steps:
        if isinstance(step, Pipeline):
            transformers += _flattened(step.steps)
        elif step is not None and not isinstance(step, str):
            transformers.append(step)
    return transformers


def unwrap(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """Return the final estimator, and ``X`` as it reaches that estimator."""
    transformers, final = steps_of(estimator)
    if X is not None:
        for transformer in transformers:
            X = transformer.transform(X)
    return final, X
