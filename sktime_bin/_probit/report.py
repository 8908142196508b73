"""Naming the probit's parameters, and saying which outcomes gave trouble."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .._core.model import warn_aliased
from .._panel.labels import label_text, name_some
from .._panel.layout import Layout
from .._support.typing import Array
from ..exceptions import ConvergenceWarning, CorrelationWarning, SeparationWarning
from .equations import CONSTANT, NO_DATA, SEPARATED, SEPARATION_PENALTY
from .inference import interior_pairs
from .pairwise import LARGEST_CORRELATION
from .two_step import Fit

_MOST_NAMED = 200


def has_outcome_axis(layout: Layout) -> bool:
    """Test whether the last axis of ``y`` holds outcomes, rather than units or time."""
    return len(layout.shape) == 2 or (len(layout.shape) == 1 and not layout.extra_axis)


def outcome_labels(layout: Layout) -> list[Any]:
    return layout.axis_labels(len(layout.shape) - 1) if has_outcome_axis(layout) else ["y"]


def outcome_names(layout: Layout) -> list[str]:
    labelled = not has_outcome_axis(layout) or layout.labels[-1] is not None
    return [label_text(label) if labelled else f"y{label}" for label in outcome_labels(layout)]


def regressor_names(layout: Layout, spec: dict[str, Any]) -> list[list[str]]:
    """Return the names of each equation's coefficients."""
    names, covariates = outcome_names(layout), [str(name) for name in layout.covariate_names]

    def equation(sources: list[str]) -> list[str]:
        lagged = [f"{name}[t-{lag}]" for lag in spec["lags"] for name in sources]
        return ["intercept", *lagged, *covariates]

    return [equation(names)] * len(names) if spec["cross_lags"] else [equation([n]) for n in names]


def parameter_rows(
    layout: Layout, spec: dict[str, Any], fit: Fit, natural: Array
) -> tuple[pd.Index, Array, Array]:
    """Return the index, estimates and notes of the table: coefficients, then correlations."""
    labels, names = outcome_labels(layout), outcome_names(layout)
    rows = [
        (o, n) for o, own in zip(labels, regressor_names(layout, spec), strict=True) for n in own
    ]
    notes = np.full(natural.shape, "", dtype=object)
    notes[fit.status == SEPARATED] = "penalised: the equation is separated"
    notes[~fit.kept] = "dropped: constant or aliased regressor"
    notes[fit.status == CONSTANT] = "the outcome is constant"
    notes[fit.status == NO_DATA] = "the outcome has no complete row"
    high, low = np.tril_indices(0 if spec["method"] == "independent" else len(labels), -1)
    rows += [(labels[i], f"corr[{names[j]}]") for i, j in zip(high, low, strict=True)]
    pair_notes = np.where(interior_pairs(fit, spec["method"]), "", "on the boundary").astype(object)
    pair_notes[~fit.estimated] = "fixed at 0: the pair has no variation in common rows"
    corr = fit.pairwise if spec["method"] == "two_step" else fit.correlation
    level = (layout.dims[-1] if has_outcome_axis(layout) else None) or "outcome"
    index = pd.MultiIndex.from_tuples(rows, names=[level, "parameter"])
    return index, np.append(natural, corr[high, low]), np.append(notes, pair_notes[high, low])


def warn_about(fit: Fit, layout: Layout, spec: dict[str, Any]) -> None:
    """Name all troubled outcomes in one warning; covariates and convergence get their own."""
    names, d = outcome_names(layout), layout.n_covariates
    troubles = []
    for code, text in (
        (CONSTANT, "always or never present, and given a constant probability"),
        (NO_DATA, "without a complete row, and given a probability of 1/2"),
        (SEPARATED, f"separated, and fitted with a ridge penalty of {SEPARATION_PENALTY:g}"),
    ):
        if hit := [names[j] for j in np.flatnonzero(fit.status == code)]:
            troubles.append(
                f"{len(hit)} of {len(names)} outcomes {text}: {name_some(hit, _MOST_NAMED)}."
            )
    varying = fit.varying
    if not fit.kept[varying].all():
        own = regressor_names(layout, spec)
        dropped = [(c, own[j][c]) for j in varying for c in np.flatnonzero(~fit.kept[j])]
        n_lagged = fit.kept.shape[1] - d
        if lags := list(dict.fromkeys(name for c, name in dropped if c < n_lagged)):
            troubles.append(
                f"Lags dropped as constant or duplicated: {name_some(lags, _MOST_NAMED)}."
            )
        warn_aliased(list(dict.fromkeys(name for c, name in dropped if c >= n_lagged)))
    if spec["method"] == "two_step":
        extreme = np.argwhere(np.tril(np.abs(fit.pairwise) == LARGEST_CORRELATION, -1))
        if pairs := [f"{names[j]} & {names[i]}" for i, j in extreme]:
            troubles.append(
                f"Pairs whose correlation reached the limit of ±{LARGEST_CORRELATION}, as when "
                f"outcomes coincide or never meet: {name_some(pairs)}."
            )
    category: type[Warning] = SeparationWarning if troubles else CorrelationWarning
    change = np.abs(fit.correlation - fit.pairwise).max()
    if spec["method"] == "two_step" and change > 0:
        troubles.append(
            "The pairwise correlations are not positive definite; correlation_ is the nearest "
            f"matrix that is, and differs from them by up to {change:.2g}."
        )
    elif fit.estimated.any() and not interior_pairs(fit, spec["method"]).any() and not troubles:
        troubles.append("The likelihood is highest at a singular correlation matrix.")
    if troubles:
        warnings.warn(" ".join(troubles), category, stacklevel=4)
    if not fit.converged:
        message = f"The fit did not converge in max_iter={spec['max_iter']} iterations."
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
