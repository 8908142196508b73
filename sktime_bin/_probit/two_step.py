"""The two-step estimator: equations, then pairs, each spread over the workers."""

from typing import Any, NamedTuple

import numpy as np

from .._numerics.correlation import nearest_correlation
from .._support.parallel import Workers
from .._support.typing import Array
from .design import Design
from .equations import (
    CONSTANT,
    NO_DATA,
    NOT_CONVERGED,
    SEPARATED,
    SEPARATION_PENALTY,
    fit_equations,
)
from .pairwise import fit_pairs, marginals


class Fit(NamedTuple):
    """Estimates, with coefficients in the standardised units of the design."""

    coef: Array  # (outcome, c)
    kept: Array  # (outcome, c): False where a coefficient is not estimated
    status: Array  # (outcome,): codes from .equations
    penalty: Array  # (outcome,): the ridge penalty in force
    pairwise: Array
    correlation: Array
    estimated: Array  # (outcome, outcome): False where a correlation is fixed at 0
    n_iter: int
    converged: bool

    @property
    def varying(self) -> Array:
        """The outcomes that were seen both present and absent."""
        return np.flatnonzero((self.status != CONSTANT) & (self.status != NO_DATA))


def fit_two_step(design: Design, spec: dict[str, Any], workers: Workers) -> Fit:
    """Fit the equations and, unless the method is ``"independent"``, the pairs."""
    k, c = design.chosen.shape
    controls = spec["tol"], spec["max_iter"]

    def equations(batch: slice) -> tuple[Any, ...]:
        own = design.chosen[batch], design.sign[batch]
        return design.columns, *own, design.weight, spec["alpha"], *controls

    seconds = len(design.weight) * (6e-8 + 3e-9 * c + 4e-10 * c * c)
    batches = workers.map(fit_equations, equations, k, seconds, "equations")
    coef, kept, report = (np.concatenate(part) for part in zip(*batches, strict=True))
    status = report[:, 0].astype(int)
    penalty = np.where(status == SEPARATED, max(spec["alpha"], SEPARATION_PENALTY), spec["alpha"])
    converged, n_iter = not (status == NOT_CONVERGED).any(), int(report[:, 1].max())
    identity, nothing = np.eye(k), np.zeros((k, k), dtype=bool)
    fit = Fit(
        coef, kept > 0, status, penalty, identity, identity.copy(), nothing, n_iter, converged
    )
    varying = fit.varying
    if spec["method"] == "independent" or len(varying) < 2:
        return fit

    pairs = varying[np.argwhere(varying[:, None] > varying)]
    outcomes = marginals(design.linear_index(coef), design.sign)

    def pair_arguments(batch: slice) -> tuple[Any, ...]:
        return outcomes, design.weight, pairs[batch], *controls

    seconds = 2e-6 + 5e-8 * len(design.weight)
    found = np.concatenate(workers.map(fit_pairs, pair_arguments, len(pairs), seconds, "pairs"))
    known = ~np.isnan(found[:, 0])
    first, second = pairs[known].T
    fit.pairwise[first, second] = fit.pairwise[second, first] = found[known, 0]
    fit.estimated[first, second] = fit.estimated[second, first] = True
    converged = converged and bool(found[:, 1].all())
    return fit._replace(correlation=nearest_correlation(fit.pairwise), converged=converged)
