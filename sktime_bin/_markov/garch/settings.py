"""The options and parameters of MarkovSwitchingGARCH, and the values given to ``from_params``."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._panel.layout import Layout
from ..._support import options
from ..._support.typing import Array
from ..parameters import Parameter
from ..settings import ChainSettings, GivenValues, check_chain_options, check_distribution
from ..units import settled_mean

LONGEST_LAG = 1_000  # Missing lags have a covariance matrix of this size.
_STARTS = ("long_run", "estimated")


@dataclass(frozen=True, kw_only=True)
class Settings(ChainSettings):
    lags: tuple[int, ...]
    fit_intercept: bool
    leverage: bool
    distribution: str
    variance_start: str

    @property
    def estimates_start(self) -> bool:
        return self.variance_start == "estimated"

    @property
    def student(self) -> bool:
        return self.distribution == "t"

    @property
    def reach(self) -> int:
        """The longest lag of the mean."""
        return max(self.lags, default=0)

    @property
    def n_mean(self) -> int:
        """The number of the mean's parameters, which lead the vector."""
        return 1 + len(self.lags) + self.n_covariates

    @property
    def n_free_variance(self) -> int:
        """The number of free parameters that are not the mean's."""
        return self.n_regimes * (3 + self.leverage) + self.student + self.estimates_start

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        m = self.n_regimes
        no_start = None if self.estimates_start else math.nan
        return (
            Parameter("intercept", "intercept_", ()),
            Parameter("ar", "ar_coef_", (len(self.lags),)),
            Parameter("covariate", "covariate_coef_", (self.n_covariates,)),
            Parameter("omega", "omega_", (m,), by_regime=True),
            Parameter("arch", "arch_coef_", (m,), by_regime=True),
            Parameter("leverage", "leverage_coef_", (m,), by_regime=True),
            Parameter("garch", "garch_coef_", (m,), by_regime=True),
            Parameter("df", "df_", (), unused=None if self.student else math.inf),
            Parameter("start", "initial_variance_", (), unused=no_start),
        )


def persistence(block: dict[str, Array]) -> Array:
    """Return the share of a regime's excess variance that is expected to last another period."""
    return np.asarray(block["arch"] + block["leverage"] / 2 + block["garch"])


def long_run_variance(block: dict[str, Array]) -> Array:
    """Return the variance at which each regime would settle if it lasted for ever."""
    return np.asarray(block["omega"] / (1 - persistence(block)))


def first_variance(settings: Settings, block: dict[str, Array]) -> Array:
    """Return each regime's variance in the first period of a series."""
    if settings.estimates_start:
        return np.full(settings.n_regimes, block["start"])
    return long_run_variance(block)


def check_options(model: Any, layout: Layout) -> Settings:
    """Return the checked options."""
    settings = Settings(
        **vars(check_chain_options(model, layout)),
        lags=options.check_lags("lags", model.lags),
        fit_intercept=options.check_flag("fit_intercept", model.fit_intercept),
        leverage=options.check_flag("leverage", model.leverage),
        distribution=check_distribution(model.distribution),
        variance_start=options.check_choice("variance_start", model.variance_start, _STARTS),
    )
    if settings.reach > LONGEST_LAG:
        raise ValueError(f"lags reach back {settings.reach:,}, past the limit of {LONGEST_LAG:,}.")
    return settings


def check_variance_parameters(block: dict[str, Array], student: bool, has_start: bool) -> None:
    """Refuse values under which a variance could be negative, or has no long-run value."""
    least = np.minimum(np.minimum(block["arch"], block["arch"] + block["leverage"]), block["garch"])
    if not ((block["omega"] > 0).all() and (least >= 0).all()):
        raise ValueError(
            "omega must be positive, and arch_coef, arch_coef + leverage_coef and garch_coef at "
            "least 0."
        )
    if not (persistence(block) < 1).all():
        raise ValueError(
            "arch_coef + leverage_coef / 2 + garch_coef must be below 1 in every regime, so that "
            f"it has a long-run variance; got {persistence(block).max():g}."
        )
    if student and not (block["df"] > 2).all():
        raise ValueError("df must be above 2.")
    if has_start and not (block["start"] > 0).all():
        raise ValueError("initial_variance must be positive.")


def given_blocks(given: GivenValues) -> tuple[dict[str, Array], Layout]:
    """Shape the values given to ``from_params``, and default the options that they imply."""
    values = given.values
    keywords = given.keywords
    by_regime = ("omega", "arch_coef", "leverage_coef", "garch_coef")
    given.lead = np.broadcast_shapes(
        given.lead,
        np.shape(values["intercept"]),
        *(np.shape(values[name])[:-1] for name in by_regime),
    )
    n_lags = given.width("ar_coef")
    n_covariates = given.width("covariate_coef")
    student = values["df"] is not None and not np.isposinf(values["df"]).all()
    start = values["initial_variance"]
    has_start = start is not None and not np.isnan(start).all()
    block = {
        "start": given.shaped("initial_variance", ()) if has_start else np.zeros(given.lead),
        "intercept": given.shaped("intercept", ()),
        "ar": given.shaped("ar_coef", (n_lags,)),
        "covariate": given.shaped("covariate_coef", (n_covariates,)),
        "df": given.shaped("df", ()) if student else np.full(given.lead, np.inf),
    }
    for name in by_regime:
        block[name.removesuffix("_coef")] = given.shaped(name, (given.n_regimes,))
    check_variance_parameters(block, student, has_start)
    options.lags_for("lags", keywords, n_lags)
    given.implies_error_law(student, block["leverage"])
    given.implies("variance_start", "estimated" if has_start else "long_run")
    if not keywords.get("fit_intercept", True) and block["intercept"].any():
        raise ValueError("fit_intercept=False, but intercept is not 0.")
    block |= given.chain_blocks(n_covariates)
    return block, Layout.plain(given.lead, n_covariates + given.width("transition_coef"))


def long_run_mean(block: dict[str, Array]) -> Array:
    """Return what a model without data takes its lags to be: 0 where there is no such mean."""
    return settled_mean(block["intercept"], 1 - block["ar"].sum(axis=-1))
