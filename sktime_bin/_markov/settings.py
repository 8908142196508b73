"""The options of the Markov-switching models."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._panel.layout import Layout
from .._support import options
from .._support.typing import Array
from .distributions import DISTRIBUTIONS

AUTO_STARTS = 10  # For n_init="auto". With at least this many, the search may add more.
AUTO_REGIMES = (1, 2, 3)
MOST_HISTORIES = 2**15


@dataclass(frozen=True, kw_only=True)
class MarkovSettings:
    """The checked options of a fit. An option that a model lacks has its default."""

    n_regimes: int
    lags: tuple[int, ...]
    initial: str
    initial_probabilities: Array | None
    columns: list[int]  # The covariates of the mean, then the drivers of the transitions.
    n_drivers: int
    pooled: bool
    n_init: int
    warm_start: bool
    max_iter: int
    tol: float
    seed: int
    missing_lags: str = "drop"
    keep_spurious: bool = False
    # Whether the presample's values update the regimes' probabilities. It is no option: a fit to
    # several segments sets it. ``forecasting.filter.Filter`` says what it changes.
    informative_presample: bool = False
    form: str = "intercept"
    fit_intercept: bool = True
    switching_level: bool = False
    switching_ar: bool = False
    switching_covariates: bool = False
    switching_variance: bool = False
    n_arch: int = 0
    leverage: bool = False
    variance_start: str = "long_run"
    distribution: str = "normal"

    @property
    def n_covariates(self) -> int:
        return len(self.columns) - self.n_drivers

    @property
    def estimates_start(self) -> bool:
        return self.variance_start == "estimated"


def check_distribution(option: str, name: Any) -> str:
    spelt_out = isinstance(name, str) and name in ("student", "student_t")
    return "t" if spelt_out else options.check_choice(option, name, DISTRIBUTIONS)


def _check_n_init(option: str, value: Any) -> int:
    if isinstance(value, str):
        options.check_choice(option, value, ["auto"])
        return AUTO_STARTS
    return options.check_integer(option, value, 1)


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "lags": options.check_lags,
    "pooled": options.check_flag,
    "n_init": _check_n_init,
    "warm_start": options.check_flag,
    "tol": functools.partial(options.check_number, low=0),
    "keep_spurious": options.check_flag,
    "form": functools.partial(options.check_choice, choices=("mean", "intercept")),
    "fit_intercept": options.check_flag,
    "switching_level": options.check_flag,
    "switching_ar": options.check_flag,
    "switching_covariates": options.check_flag,
    "switching_variance": options.check_flag,
    "n_arch": functools.partial(options.check_integer, minimum=0, maximum=options.LONGEST_LAG),
    "leverage": options.check_flag,
    "variance_start": functools.partial(options.check_choice, choices=("long_run", "estimated")),
    "distribution": check_distribution,
}


def check_options(model: Any, layout: Layout) -> MarkovSettings:
    """Return the settings; for ``n_regimes="auto"``, those of the first candidate."""
    m = _check_n_regimes(model)
    check_histories(m, 0)
    initial, probabilities = _check_initial(model.initial, m)
    drivers = _check_drivers(model.transition_covariates, layout)
    given = vars(model)
    return MarkovSettings(
        n_regimes=m,
        initial=initial,
        initial_probabilities=probabilities,
        columns=[i for i in range(layout.n_covariates) if i not in drivers] + drivers,
        n_drivers=len(drivers),
        max_iter=options.check_max_iter(model.max_iter),
        seed=options.seed_from(model.random_state),
        missing_lags=options.check_missing_lags(model.missing_lags),
        **{name: check(name, given[name]) for name, check in _CHECKS.items() if name in given},
    )


def _check_n_regimes(model: Any) -> int:
    if not isinstance(model.n_regimes, str):
        return options.check_integer("n_regimes", model.n_regimes, 1)
    options.check_choice("n_regimes, unless an integer,", model.n_regimes, ["auto"])
    if not isinstance(model.initial, str):
        raise ValueError(
            f"initial={model.initial!r} needs a known number of regimes. With n_regimes='auto' it "
            "must be 'stationary' or 'estimated'."
        )
    return AUTO_REGIMES[0]


def check_histories(m: int, memory: int, way_out: str = "fewer regimes") -> None:
    """Refuse a filter with too many edges: M ** (memory + 1), and at least M ** 2."""
    power = max(memory, 1) + 1
    printable = 64
    if m ** min(power, printable) > MOST_HISTORIES:
        count = f" = {m**power:,}" if power <= printable else ""
        raise ValueError(
            f"The filter would need {m}**{power}{count} states (regime histories), more than the "
            f"limit of {MOST_HISTORIES:,}. Use {way_out}."
        )


def _check_initial(initial: Any, m: int) -> tuple[str, Array | None]:
    """Return the kind of initial distribution, with its probabilities if they are given."""
    if isinstance(initial, str):
        return options.check_choice("initial", initial, ("stationary", "estimated")), None
    if isinstance(initial, Integral) and not isinstance(initial, bool) and 0 <= int(initial) < m:
        return "given", (np.arange(m) == initial).astype(float)
    given = np.asarray(initial)
    if given.shape != (m,) or given.dtype.kind not in "iuf" or not are_probabilities(given):
        raise ValueError(
            f"initial must be 'stationary', 'estimated', a regime from 0 to {m - 1}, or {m} "
            f"probabilities that sum to 1; got {initial!r}."
        )
    return "given", given / given.sum()


def are_probabilities(rows: Array) -> bool:
    return bool((rows >= 0).all() and np.allclose(rows.sum(axis=-1), 1, rtol=0, atol=1e-5))


def _check_drivers(given: Any, layout: Layout) -> list[int]:
    """Return the columns that ``transition_covariates`` gives by name or by position."""
    if given is None:
        return []
    names = layout.covariate_names
    drivers = []
    for covariate in [given] if np.ndim(given) == 0 else given:
        if (
            isinstance(covariate, Integral)
            and not isinstance(covariate, bool)
            and -len(names) <= int(covariate) < len(names)
        ):
            drivers.append(int(covariate) % len(names))
        elif isinstance(covariate, str) and covariate in names:
            drivers.append(names.index(covariate))
        else:
            raise ValueError(
                f"transition_covariates has {covariate!r}, which is neither the name nor the "
                f"position of one of the covariates {names}."
            )
    if len(set(drivers)) < len(drivers):
        raise ValueError(f"transition_covariates names a covariate twice: {given!r}.")
    return drivers
