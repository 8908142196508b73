"""The nearest positive definite correlation matrix."""

import numpy as np
from scipy.optimize import minimize

from .._support.typing import Array

# The smallest eigenvalue of any fitted correlation matrix, which keeps its factor usable.
EIGENVALUE_FLOOR = 1e-4
_MOST_ITERATIONS = 1000


def nearest_correlation(matrix: Array, floor: float = EIGENVALUE_FLOOR) -> Array:
    """Return the correlation matrix nearest in Frobenius norm with eigenvalues above the floor.

    Solves the dual problem of Malick, "A dual approach to semidefinite least-squares problems":
    shift the diagonal until the projection on the positive semidefinite cone has a unit one.
    """
    if np.linalg.eigvalsh(matrix)[0] >= floor:
        return matrix.copy()
    diagonal = 1 - floor

    def project(shift: Array) -> Array:
        values, vectors = np.linalg.eigh(matrix + np.diag(shift - floor))
        return (vectors * np.maximum(values, 0)) @ vectors.T

    def dual(shift: Array) -> tuple[float, Array]:
        projected = project(shift)
        return 0.5 * (projected**2).sum() - diagonal * shift.sum(), np.diag(projected) - diagonal

    options = {"gtol": 1e-8, "ftol": 1e-15, "maxiter": _MOST_ITERATIONS}
    found = minimize(dual, np.zeros(len(matrix)), jac=True, method="L-BFGS-B", options=options)
    projected = project(found.x)
    scale = np.sqrt(diagonal / np.diag(projected))
    result = (projected + projected.T) / 2 * np.outer(scale, scale)
    np.fill_diagonal(result, 1.0)
    return result
