"""Scoring an ``X`` whose outcomes were shuffled, as ``permutation_importance`` shuffles them."""

from typing import Any

import numpy as np

from .._panel.query import Query
from .._panel.timeline import differs
from .._support.typing import Array
from .reader import Pair, Reader


def scored_rows(reader: Reader, X: Any, y: Any, history: str) -> tuple[Query, Array]:
    """Return the rows to forecast and their targets.

    Shuffled outcomes are no pair, but their score is well defined: that of ``predict(X)`` against
    ``y``, as a scoring string gives it. Anything else that is no pair stays refused.
    """
    try:
        query = reader.pair(X, y, history, scoring=True)
    except ValueError:
        targets = None if y is None else _targets_if_shuffled(reader, X, y)
        if targets is None:
            raise
        return reader.rows(X, history), targets
    return query, query.timeline.targets[query.rows]


def _targets_if_shuffled(reader: Reader, X: Any, y: Any) -> Array | None:
    """Return the targets if each series has the values in ``X`` that a pair would, in any order."""
    try:
        pair = Pair.read(X, y)
        outcomes, _ = reader.layout.split_x(pair.X)
        targets = reader.layout.split_y(pair.y, len(outcomes))
    except ValueError:
        return None
    if not (differs(outcomes, targets).any() and differs(outcomes[1:], targets[:-1]).any()):
        return None
    # X holds every target but the last, and one earlier value. Sorted, that one shifts the rest.
    held = np.sort(np.nan_to_num(outcomes, nan=np.inf), axis=0)
    wanted = np.sort(np.nan_to_num(targets[:-1], nan=np.inf), axis=0)
    after_shift = np.logical_or.accumulate(held[:-1] != wanted, axis=0)
    return targets if (np.where(after_shift, held[1:], held[:-1]) == wanted).all() else None
