"""The options that all Markov-switching models share, and the chain's values in ``from_params``."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._panel.layout import Layout
from .._support import options
from .._support.typing import Array
from .chain import MOST_HISTORIES
from .plan import ESTIMATED, GIVEN, STATIONARY

_INITIAL_KINDS = {"stationary": STATIONARY, "estimated": ESTIMATED, "given": GIVEN}


@dataclass(frozen=True, kw_only=True)
class ChainSettings:
    """The checked options of a fit. Each model adds its own in a subclass."""

    n_regimes: int
    initial: str
    initial_law: Array | None
    columns: list[int]  # The covariates of the mean, then the drivers.
    n_drivers: int
    pooled: bool
    n_init: int
    warm_start: bool
    max_iter: int
    tol: float
    seed: int
    missing_lags: str = "drop"
    # Whether the opening periods say something of their regimes: in a fit to several segments.
    informed_opening: bool = False

    @property
    def initial_kind(self) -> int:
        return _INITIAL_KINDS[self.initial]

    @property
    def n_covariates(self) -> int:
        return len(self.columns) - self.n_drivers


def check_chain_options(model: Any, layout: Layout) -> ChainSettings:
    """Check the shared options. A model passes them on as ``Settings(**vars(shared), ...)``."""
    m = options.check_integer("n_regimes", model.n_regimes, 1)
    check_histories(m, 0)
    initial, initial_law = _check_initial(model.initial, m)
    drivers = _check_drivers(model.transition_covariates, layout)
    return ChainSettings(
        n_regimes=m,
        initial=initial,
        initial_law=initial_law,
        columns=[i for i in range(layout.n_covariates) if i not in drivers] + drivers,
        n_drivers=len(drivers),
        pooled=options.check_flag("pooled", model.pooled),
        n_init=options.check_integer("n_init", model.n_init, 1),
        warm_start=options.check_flag("warm_start", model.warm_start),
        max_iter=options.check_max_iter(model.max_iter),
        tol=options.check_number("tol", model.tol, 0),
        seed=options.seed_from(model.random_state),
        missing_lags=options.check_missing_lags(model.missing_lags),
    )


def check_histories(m: int, memory: int, way_out: str = "fewer regimes") -> None:
    """Refuse a filter with too many states."""
    power = max(memory, 1) + 1
    printable = 64
    if m ** min(power, printable) > MOST_HISTORIES:
        count = f" = {m**power:,}" if power <= printable else ""
        raise ValueError(
            f"The filter would need {m}**{power}{count} states (regime histories), more than the "
            f"limit of {MOST_HISTORIES:,}. Use {way_out}."
        )


def check_distribution(name: Any) -> str:
    """Return ``"normal"`` or ``"t"``."""
    spelt_out = isinstance(name, str) and name in ("student", "student_t")
    return "t" if spelt_out else options.check_choice("distribution", name, ("normal", "t"))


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
    names = layout.covariate_names
    drivers = []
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


class GivenValues:
    """The values given to ``from_params``, and the constructor options that go with them."""

    def __init__(self, values: dict[str, Any], keywords: dict[str, Any]) -> None:
        self.values = values
        self.keywords = keywords
        self.transition = np.asarray(values["transition_matrix"], dtype=float)
        shape = self.transition.shape
        if not 2 <= len(shape) <= 4 or shape[-1] != shape[-2] or not _are_laws(self.transition):
            raise ValueError(
                "transition_matrix must be square, with rows of probabilities that sum to 1."
            )
        self.n_regimes = shape[-1]
        self.lead = shape[:-2]  # The axes before each parameter's own; a model may widen them.

    def shaped(self, name: str, shape: tuple[int, ...], default: float = 0.0) -> Array:
        """Return a value as ``(*lead, *shape)``."""
        value = default if self.values[name] is None else self.values[name]
        return options.check_parameter(name, value, self.lead + shape)

    def width(self, name: str) -> int:
        """Return the length of a value's last axis; 0 if it was not given."""
        return 0 if self.values[name] is None else np.atleast_1d(self.values[name]).shape[-1]

    def implies_error_law(self, student: bool, leverage: Array) -> None:
        """Default ``distribution`` and ``leverage``, or refuse options that the values belie."""
        keywords = self.keywords
        if "distribution" in keywords:
            keywords["distribution"] = check_distribution(keywords["distribution"])
        self.implies("distribution", "t" if student else "normal")
        has_leverage = bool(leverage.any())
        if not keywords.setdefault("leverage", has_leverage) and has_leverage:
            raise ValueError("leverage=False, but leverage_coef is not 0.")

    def implies(self, option: str, value: Any) -> None:
        """Default an option to what the values imply, and refuse anything else."""
        if self.keywords.setdefault(option, value) != value:
            raise ValueError(
                f"{option}={self.keywords[option]!r}, but the values given imply {value!r}."
            )

    def switches(self, option: str, block: Array, default: bool = False) -> None:
        """Turn a ``switching_`` option on if its block differs between regimes."""
        differs = bool(np.diff(block, axis=len(self.lead)).any())
        if not self.keywords.setdefault(option, differs or default) and differs:
            raise ValueError(f"{option}=False, but the values differ between regimes.")

    def chain_blocks(self, n_covariates: int) -> dict[str, Array]:
        """Return the chain's blocks and ``driver_mean``. Drivers follow the other covariates."""
        m = self.n_regimes
        r = self.width("transition_coef")
        self.implies("n_regimes", m)
        initial = self.shaped("initial_distribution", (m,), 1 / m)
        if not _are_laws(initial):
            raise ValueError("initial_distribution must hold probabilities that sum to 1.")
        if self.values["initial_distribution"] is not None:
            self.keywords["initial"] = "estimated"
        default = list(range(n_covariates, n_covariates + r)) or None
        drivers = self.keywords.setdefault("transition_covariates", default)
        if (0 if drivers is None else np.size(drivers)) != r:
            raise ValueError(f"transition_covariates={drivers!r}, but transition_coef is for {r}.")
        transition = self.transition / self.transition.sum(axis=-1, keepdims=True)
        return {
            "transition": np.broadcast_to(transition, (*self.lead, m, m)),
            "slope": self.shaped("transition_coef", (m, m, r)),
            "initial": initial,
            "driver_mean": self.shaped("transition_covariate_mean", (r,)),
        }
