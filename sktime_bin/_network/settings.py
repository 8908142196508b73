"""The checked options of CensoredNetworkAR."""

import math
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

from .._panel.layout import Layout
from .._support import options
from .regressors.network import Kind, Network, is_one_mode, resolve_peers
from .regressors.transform import Transform

METHODS = ("lad", "mle", "ols", "truncated_ols", "separate_ols")
_kind_options = attrgetter(*Kind._fields)
_network_options = attrgetter(*Network._fields[2:])  # All but the two that the layout gives.


@dataclass(frozen=True)
class Settings:
    """The options as they were at fit. Those with a default are absent from earlier formats."""

    one_mode: bool
    directed: bool
    skip_diagonal: bool
    lags: tuple[int, ...]
    peers: list[Any]
    peer_lags: tuple[int, ...]
    method: str
    quantile: float
    coef_bound: float | None
    threshold: float
    n_init: int
    max_iter: int
    tol: float
    seed: int
    lower: float = 0.0
    upper: float = math.inf
    half_lives: tuple[float, ...] = ()
    season: int | None = None
    pooled: bool = False
    equal_scales: bool = False
    missing_lags: str = "drop"
    log_unit: float | None = None  # The c of transform="log".
    ceiling: bool = True
    varying_scale: bool = False  # Whether a Tobit's scale is a regression on each edge's past.
    hurdle: bool = False
    forgetting: float = math.inf
    seasonal_lag: bool = False
    peer_levels: bool = False  # Whether peer terms come with their usual levels.

    @property
    def transform(self) -> Transform:
        return Transform(self.lower, self.upper, self.log_unit)

    @property
    def width(self) -> float:
        """The distance between the limits, on the equation's scale."""
        lower, upper = self.transform.limits
        return upper - lower

    @property
    def n_lagged(self) -> int:
        """The number of own lags and peer terms."""
        return len(self.lags) + len(self.peers) * len(self.peer_lags)

    @property
    def kind(self) -> Kind:
        return Kind(*_kind_options(self))

    def network(self, layout: Layout) -> Network:
        return Network(layout.grid, layout.n_covariates, *_network_options(self))

    def saved(self) -> dict[str, Any]:
        return dict(vars(self))


def network_kind(model: Any, shape: tuple[int, ...], labels: tuple[Any, ...]) -> Kind:
    one_mode = is_one_mode(shape, labels)
    directed = options.check_flag("directed", model.directed)
    if not (directed or one_mode):
        raise ValueError(f"directed=False needs a square, symmetric network, got shape {shape}.")
    loops = options.check_flag("self_loops", model.self_loops)
    lower = options.check_number("lower", model.lower, -math.inf)
    upper = _number_or_infinity("upper", model.upper, lower)
    return Kind(one_mode, directed, one_mode and not loops, lower, upper)


def check_options(model: Any, layout: Layout) -> Settings:
    """Return the settings, with a ``log_unit`` of 1 that a fit replaces."""
    kind = network_kind(model, layout.shape, layout.labels)
    bound = _number_or_infinity("coef_bound", model.coef_bound, 0)
    settings = Settings(
        **kind._asdict(),
        lags=options.check_lags("lags", model.lags),
        peers=resolve_peers(model.peers, layout, kind),
        peer_lags=options.check_lags("peer_lags", model.peer_lags),
        method=options.check_choice("method", model.method, METHODS),
        quantile=options.check_number("quantile", model.quantile, 0, 1),
        coef_bound=None if bound == math.inf else bound,
        threshold=options.check_number("threshold", model.threshold, 0, allow_low=True),
        n_init=options.check_integer("n_init", model.n_init, 1),
        max_iter=options.check_max_iter(model.max_iter),
        tol=options.check_number("tol", model.tol, 0),
        seed=options.seed_from(model.random_state),
        half_lives=options.check_half_lives(model.half_lives),
        season=None if model.season is None else options.check_integer("season", model.season, 2),
        pooled=options.check_flag("pooled", model.pooled),
        equal_scales=options.check_flag("equal_scales", model.equal_scales),
        missing_lags=options.check_missing_lags(model.missing_lags),
        log_unit=1.0 if _is_named("transform", model.transform, "log") else None,
        ceiling=_is_named("ceiling", model.ceiling, "auto"),
        hurdle=options.check_flag("hurdle", model.hurdle) and model.method != "mle",
        forgetting=_number_or_infinity("forgetting", model.forgetting, 0),
        seasonal_lag=options.check_flag("seasonal_lag", model.seasonal_lag),
    )
    if settings.quantile != 0.5 and settings.method != "lad":
        raise ValueError(
            f"quantile={settings.quantile} needs method='lad'; or use predict_quantiles."
        )
    if settings.pooled and settings.method not in ("lad", "mle"):
        raise ValueError(f"pooled=True needs method='lad' or 'mle', got {settings.method!r}.")
    if settings.equal_scales and not (settings.pooled and settings.method == "mle"):
        raise ValueError("equal_scales=True needs pooled=True and method='mle'.")
    return replace(
        settings,
        peer_levels=settings.pooled and bool(settings.half_lives),
        varying_scale=has_varying_scale(settings, layout),
    )


def has_varying_scale(settings: Settings, layout: Layout) -> bool:
    """Test for a pooled Tobit of several edges whose scales may differ."""
    is_pooled_tobit = settings.pooled and settings.method == "mle"
    return is_pooled_tobit and not settings.equal_scales and len(settings.network(layout).edges) > 1


def _is_named(name: str, value: Any, choice: str) -> bool:
    """Check an option that is either ``choice`` or None."""
    if value is not None and not (isinstance(value, str) and value == choice):
        raise ValueError(f"{name} must be {choice!r} or None, got {value!r}.")
    return value is not None


def _number_or_infinity(name: str, value: Any, low: float) -> float:
    if value is None or (isinstance(value, float) and value == math.inf):
        return math.inf
    return options.check_number(name, value, low)
