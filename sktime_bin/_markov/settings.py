"""Checking the options of MarkovSwitchingAR, and the values given to ``from_params``."""

from numbers import Integral
from typing import Any

import numpy as np

from .._panel.layout import Layout
from .._support import options
from .._support.typing import Array
from . import structure as s

_FLAGS = (
    "switching_level", "switching_ar", "switching_variance", "switching_covariates", "leverage",
    "pooled", "warm_start",
)  # fmt: skip


def check_options(model: Any, layout: Layout) -> dict[str, Any]:
    """Return the checked options. ``columns`` lists the mean's covariates, then the drivers."""
    spec: dict[str, Any] = {name: options.check_flag(name, getattr(model, name)) for name in _FLAGS}
    for name, least in (("n_regimes", 1), ("n_arch", 0), ("n_init", 1), ("max_iter", 1)):
        spec[name] = options.check_integer(name, getattr(model, name), least)
    spec["lags"] = options.check_lags("lags", model.lags)
    spec["form"] = options.check_choice("form", model.form, ("mean", "intercept"))
    spec["distribution"] = _distribution(model.distribution)
    spec["tol"] = options.check_number("tol", model.tol, 0)
    spec["seed"] = options.seed_from(model.random_state)
    spec["initial"], spec["initial_law"] = _check_initial(model.initial, spec["n_regimes"])
    drivers = _check_drivers(model.transition_covariates, layout)
    spec["columns"] = [i for i in range(layout.n_covariates) if i not in drivers] + drivers
    spec["n_drivers"] = len(drivers)
    if spec["leverage"] and not spec["n_arch"]:
        raise ValueError("leverage=True needs n_arch of at least 1.")
    _check_size(structure_of(spec))
    return spec


def _distribution(name: Any) -> str:
    spelt_out = isinstance(name, str) and name in ("student", "student_t")
    return "t" if spelt_out else options.check_choice("distribution", name, ("normal", "t"))


def check_something_switches(spec: dict[str, Any]) -> None:
    structure = structure_of(spec)
    slopes = (
        spec["switching_ar"] and structure.lags,
        spec["switching_covariates"] and structure.n_covariates,
    )
    if structure.n_regimes > 1 and not (
        spec["switching_level"] or spec["switching_variance"] or any(slopes)
    ):
        raise ValueError(
            "Nothing differs between the regimes: switch something, or set n_regimes=1."
        )


def structure_of(spec: dict[str, Any]) -> s.Structure:
    m, d, mean_form = (
        spec["n_regimes"],
        len(spec["columns"]) - spec["n_drivers"],
        spec["form"] == "mean",
    )
    base_switches = spec["switching_level"] or (spec["switching_covariates"] and d > 0)
    kind = {"stationary": s.STATIONARY, "estimated": s.ESTIMATED, "given": s.GIVEN}[spec["initial"]]
    return s.Structure(
        m, spec["lags"], mean_form, mean_form and base_switches and m > 1,
        d, spec["n_drivers"], spec["n_arch"], spec["distribution"] == "t", kind,
    )  # fmt: skip


def _check_size(structure: s.Structure) -> None:
    m, power = structure.n_regimes, max(structure.memory, 1) + 1
    if m ** min(power, 64) > s.MOST_HISTORIES:
        count = f" = {m**power:,}" if power <= 64 else ""
        way_out = (
            "form='intercept', whose lags need no regime history, or " * structure.lagged_regimes
        )
        raise ValueError(
            f"The filter would need {m}**{power}{count} states (regime histories), more than the "
            f"limit of {s.MOST_HISTORIES:,}. Use {way_out}fewer regimes, lags or ARCH terms."
        )


def _check_initial(initial: Any, m: int) -> tuple[str, Array | None]:
    if isinstance(initial, str):
        return options.check_choice("initial", initial, ("stationary", "estimated")), None
    if isinstance(initial, Integral) and not isinstance(initial, bool) and 0 <= int(initial) < m:
        return "given", (np.arange(m) == initial).astype(float)
    law = np.asarray(initial)
    if law.shape != (m,) or law.dtype.kind not in "iuf" or not _are_laws(law):
        raise ValueError(
            f"initial must be 'stationary', 'estimated', a regime from 0 to {m - 1}, or {m} "
            f"probabilities that sum to 1; got {initial!r}."
        )
    return "given", law / law.sum()


def _are_laws(rows: Array) -> bool:
    return bool((rows >= 0).all() and np.allclose(rows.sum(axis=-1), 1, rtol=0, atol=1e-5))


def _check_drivers(given: Any, layout: Layout) -> list[int]:
    names, drivers = layout.covariate_names, []
    for item in [] if given is None else [given] if np.ndim(given) == 0 else given:
        if (
            isinstance(item, Integral)
            and not isinstance(item, bool)
            and -len(names) <= int(item) < len(names)
        ):
            drivers.append(int(item) % len(names))
        elif isinstance(item, str) and item in names:
            drivers.append(names.index(item))
        else:
            raise ValueError(
                f"transition_covariates has {item!r}, which is neither the name nor the position "
                f"of one of the covariates {names}."
            )
    if len(set(drivers)) < len(drivers):
        raise ValueError(f"transition_covariates names a covariate twice: {given!r}.")
    return drivers


def given_blocks(
    values: dict[str, Any], settings: dict[str, Any]
) -> tuple[dict[str, Array], Layout]:
    """Shape the values given to ``from_params``, and default the options that they imply."""
    transition = np.asarray(values["transition_matrix"], dtype=float)
    if (
        not 2 <= transition.ndim <= 4
        or transition.shape[-1] != transition.shape[-2]
        or not _are_laws(transition)
    ):
        raise ValueError(
            "transition_matrix must be square, with rows of probabilities that sum to 1."
        )
    m = transition.shape[-1]
    lead = np.broadcast_shapes(
        transition.shape[:-2], np.shape(values["intercept"])[:-1], np.shape(values["scale"])[:-1]
    )

    def shaped(name: str, shape: tuple[int, ...], default: float = 0.0) -> Array:
        value = default if values[name] is None else values[name]
        return options.check_parameter(name, value, lead + shape)

    def width(name: str) -> int:
        return 0 if values[name] is None else np.atleast_1d(values[name]).shape[-1]

    p, d, q, r = map(width, ("ar_coef", "covariate_coef", "arch_coef", "transition_coef"))
    student = values["df"] is not None and bool(np.isfinite(values["df"]).all())
    block = {
        "level": shaped("intercept", (m,)),
        "ar": shaped("ar_coef", (m, p)),
        "covariate": shaped("covariate_coef", (m, d)),
        "scale": shaped("scale", (m,)),
        "arch": shaped("arch_coef", (q,)),
        "leverage": shaped("leverage_coef", ()),
        "df": shaped("df", ()) if student else np.full(lead, np.inf),
        "transition": np.broadcast_to(
            transition / transition.sum(-1, keepdims=True), (*lead, m, m)
        ),
        "slope": shaped("transition_coef", (m, m, r)),
        "driver_mean": shaped("transition_covariate_mean", (r,)),
    }
    fall = block["arch"][..., :1] + block["leverage"][..., None]
    if (
        (block["scale"] <= 0).any()
        or (block["df"] <= 2).any()
        or (block["arch"] < 0).any()
        or (fall < 0).any()
    ):
        raise ValueError(
            "scale must be positive, df above 2, and arch_coef and "
            "arch_coef[0] + leverage_coef at least 0."
        )

    options.lags_for("lags", settings, p)
    for name, option in (
        ("level", "level"),
        ("ar", "ar"),
        ("covariate", "covariates"),
        ("scale", "variance"),
    ):
        switches = bool(np.diff(block[name], axis=len(lead)).any())
        if not settings.setdefault(f"switching_{option}", switches or name == "level") and switches:
            raise ValueError(f"switching_{option}=False, but the values differ between regimes.")
    if "distribution" in settings:
        settings["distribution"] = _distribution(settings["distribution"])
    implied = {"n_regimes": m, "n_arch": q, "distribution": "t" if student else "normal"}
    for name, value in implied.items():
        if settings.setdefault(name, value) != value:
            raise ValueError(f"{name}={settings[name]!r}, but the values given imply {value!r}.")
    if (
        not settings.setdefault("leverage", bool(block["leverage"].any()))
        and block["leverage"].any()
    ):
        raise ValueError("leverage=False, but leverage_coef is not 0.")
    if values["initial_distribution"] is not None:
        block["initial"] = shaped("initial_distribution", (m,))
        if not _are_laws(block["initial"]):
            raise ValueError("initial_distribution must hold probabilities that sum to 1.")
        settings["initial"] = "estimated"
    drivers = settings.setdefault("transition_covariates", list(range(d, d + r)) or None)
    if (0 if drivers is None else np.size(drivers)) != r:
        raise ValueError(f"transition_covariates={drivers!r}, but transition_coef is for {r}.")
    return block, Layout.plain(lead, d + r)
