"""Checking the options of MarkovSwitchingAR, and the values given to ``from_params``."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._panel.layout import Layout
from ..._support import options
from ..._support.typing import Array
from ..initial import stationary_laws
from ..settings import (
    ChainSettings,
    GivenValues,
    check_chain_options,
    check_distribution,
    check_histories,
)
from ..units import settled_mean
from .structure import Structure


@dataclass(frozen=True, kw_only=True)
class Settings(ChainSettings):
    lags: tuple[int, ...]
    form: str
    switching_level: bool
    switching_ar: bool
    switching_variance: bool
    switching_covariates: bool
    n_arch: int
    leverage: bool
    distribution: str

    @property
    def structure(self) -> Structure:
        return Structure(
            n_regimes=self.n_regimes,
            lags=tuple(self.lags),
            mean_form=self.form == "mean",
            n_covariates=self.n_covariates,
            n_arch=self.n_arch,
            leverage=self.leverage,
            student=self.distribution == "t",
            switching_level=self.switching_level,
            switching_ar=self.switching_ar,
            switching_covariates=self.switching_covariates,
            switching_variance=self.switching_variance,
        )


def check_options(model: Any, layout: Layout) -> Settings:
    """Return the checked options."""
    settings = Settings(
        **vars(check_chain_options(model, layout)),
        switching_level=options.check_flag("switching_level", model.switching_level),
        switching_ar=options.check_flag("switching_ar", model.switching_ar),
        switching_variance=options.check_flag("switching_variance", model.switching_variance),
        switching_covariates=options.check_flag("switching_covariates", model.switching_covariates),
        leverage=options.check_flag("leverage", model.leverage),
        lags=options.check_lags("lags", model.lags),
        form=options.check_choice("form", model.form, ("mean", "intercept")),
        n_arch=options.check_integer("n_arch", model.n_arch, 0, options.LONGEST_LAG),
        distribution=check_distribution(model.distribution),
    )
    if settings.leverage and not settings.n_arch:
        raise ValueError("leverage=True needs n_arch of at least 1.")
    structure = settings.structure
    way_out = "fewer regimes, lags or ARCH terms"
    if structure.lagged_regimes:
        way_out = f"form='intercept', whose lags need no regime history, or {way_out}"
    check_histories(structure.n_regimes, structure.memory, way_out)
    return settings


def check_something_switches(settings: Settings) -> None:
    switches = (
        settings.switching_level,
        settings.switching_variance,
        settings.switching_ar and settings.lags,
        settings.switching_covariates and settings.n_covariates,
    )
    if settings.n_regimes > 1 and not any(switches):
        raise ValueError(
            "Nothing differs between the regimes: switch something, or set n_regimes=1."
        )


def given_blocks(given: GivenValues) -> tuple[dict[str, Array], Layout]:
    """Shape the values given to ``from_params``, and default the options that they imply."""
    values = given.values
    keywords = given.keywords
    given.lead = np.broadcast_shapes(
        given.lead, np.shape(values["intercept"])[:-1], np.shape(values["scale"])[:-1]
    )
    m = given.n_regimes
    p, d, q = map(given.width, ("ar_coef", "covariate_coef", "arch_coef"))
    student = values["df"] is not None and bool(np.isfinite(values["df"]).all())
    block = {
        "level": given.shaped("intercept", (m,)),
        "ar": given.shaped("ar_coef", (m, p)),
        "covariate": given.shaped("covariate_coef", (m, d)),
        "scale": given.shaped("scale", (m,)),
        "arch": given.shaped("arch_coef", (q,)),
        "leverage": given.shaped("leverage_coef", ()),
        "df": given.shaped("df", ()) if student else np.full(given.lead, np.inf),
    }
    check_error_law(block)
    options.lags_for("lags", keywords, p)
    given.switches("switching_level", block["level"], default=True)
    given.switches("switching_ar", block["ar"])
    given.switches("switching_covariates", block["covariate"])
    given.switches("switching_variance", block["scale"])
    given.implies("n_arch", q)
    given.implies_error_law(student, block["leverage"])
    block |= given.chain_blocks(d)
    return block, Layout.plain(given.lead, d + given.width("transition_coef"))


def check_error_law(block: dict[str, Array]) -> None:
    fall = block["arch"][..., :1] + block["leverage"][..., None]
    wrong = block["scale"] <= 0, block["df"] <= 2, block["arch"] < 0, fall < 0
    if any(flags.any() for flags in wrong):
        raise ValueError(
            "scale must be positive, df above 2, and arch_coef and "
            "arch_coef[0] + leverage_coef at least 0."
        )


def long_run_mean(block: dict[str, Array], mean_form: bool) -> Array:
    """Return what a model without data takes its lags to be: 0 where there is no such mean."""
    transition = block["transition"]
    law = stationary_laws(transition.reshape(-1, *transition.shape[-2:]))
    law = law.reshape(block["level"].shape)
    gap = 1.0 if mean_form else 1 - (law * block["ar"].sum(axis=-1)).sum(axis=-1)
    return settled_mean((law * block["level"]).sum(axis=-1), gap)
