"""The steps that take a saved probit from one format to the next."""

import numpy as np

from .._core.state import State


def from_format_1(state: State) -> State:
    """Format 1 had no half-lives, prior or factors, and gave separated equations a ridge."""
    k = len(state["intercept_"])
    state = state | {"smoothed_coef_": np.zeros((k, 0)), "loadings_": np.zeros((k, 0))}
    if "_detail_" not in state:
        return state
    detail = dict(state["_detail_"])
    n_coefficients = np.maximum(detail["kept"].sum(axis=1), 1).sum()
    detail["n_parameters"] = float(n_coefficients + detail["estimated"].sum() // 2)
    detail["alpha"] = detail.pop("penalty")
    detail |= {"shrunken": np.zeros(k, dtype=bool), "prior": None, "loading_variance": np.zeros(0)}
    return state | {
        "_detail_": detail,
        "prior_mean_": {},
        "prior_scale_": {},
        "design_effect_": 1.0,
    }


def from_format_2(state: State) -> State:
    """Format 2 had no peers, season, initial equation or slab."""
    k = len(state["intercept_"])
    state = state | {f"{name}_coef_": np.zeros((k, 0)) for name in ("peer", "seasonal", "initial")}
    if "_detail_" not in state:
        return state
    detail = state["_detail_"]
    no_slab = {
        "strong": np.zeros(detail["kept"].shape, dtype=bool),
        "strong_pairs": np.zeros((k, k), dtype=bool),
    }
    return state | {"_detail_": detail | no_slab}
