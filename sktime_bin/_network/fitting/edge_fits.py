"""What every solver returns for a batch of edges."""

from typing import NamedTuple

import numpy as np

from ..._support.typing import Array

STATUS_NAMES = np.array([
    "ok", "on_bound", "unidentified", "constant", "separated", "exact_fit", "too_few",
    "not_converged", "aliased", "ignored",
])  # fmt: skip
(
    OK, ON_BOUND, UNIDENTIFIED, CONSTANT, SEPARATED, EXACT_FIT, TOO_FEW,
    NOT_CONVERGED, ALIASED, IGNORED,
) = range(len(STATUS_NAMES))  # fmt: skip

# A record for each edge. The loss is what the method minimises.
REPORT = np.dtype(
    [("status", "i8"), ("n_obs", "i8"), ("n_iter", "i8"), ("loss", "f8"), ("scale", "f8")]
)


class EdgeFits(NamedTuple):
    coef: Array  # (edge, c)
    kept: Array  # (edge, c): False where a coefficient is not estimated
    report: Array  # (edge,) of REPORT

    @classmethod
    def zeros(cls, n_edges: int, c: int) -> "EdgeFits":
        shape = (n_edges, c)
        return cls(np.zeros(shape), np.zeros(shape, dtype=bool), np.zeros(n_edges, dtype=REPORT))

    @classmethod
    def joined(cls, batches: list["EdgeFits"]) -> "EdgeFits":
        if len(batches) == 1:
            return batches[0]
        return cls(*(np.concatenate(part) for part in zip(*batches, strict=True)))
