"""The checked options of a probit."""

from dataclasses import dataclass, replace
from typing import Any

from .._panel.layout import Layout
from .._regressors.neighbours import Neighbours, in_unit_order, with_unit_labels
from .._regressors.regional import NAMED_TERMS, RegionalPeer
from .._regressors.season import wave_names
from .._support import options
from .._support.limits import MOST

METHODS = ("two_step", "plug_in", "joint", "independent")
MOST_JOINT_OUTCOMES = 20
MOST_FACTORS = 20
MOST_HALF_LIVES = 100
DEFAULT_POINTS = 1024
RECOMMENDED: dict[str, Any] = {
    "half_lives": (2, 20),
    "peers": ("region", "richness"),
    "hierarchical": True,
    "n_factors": 3,
    "missing_lags": "fill",
}


@dataclass(frozen=True)
class ProbitSettings:
    """The options as they were at fit. Those with defaults are absent from earlier formats."""

    lags: tuple[int, ...]
    method: str
    alpha: float
    cross_lags: bool
    n_points: int
    max_iter: int
    tol: float
    half_lives: tuple[float, ...] = ()
    hierarchical: bool = False
    n_factors: int | None = None
    missing_lags: str = "drop"
    season: float | None = None
    peers: tuple[RegionalPeer, ...] = ()
    # Whether a series' first observation is left to the initial equation, though its row is kept.
    skips_first: bool = False

    @classmethod
    def of(cls, model: Any) -> "ProbitSettings":
        """Check an estimator's options."""
        n_factors = model.n_factors
        if n_factors is not None:
            n_factors = options.check_integer("n_factors", n_factors, 1, MOST_FACTORS)
        season = model.season
        if season is not None:
            season = options.check_number("season", season, 2, MOST["season"], allow_low=True)
        settings = cls(
            lags=options.check_lags("lags", model.lags),
            method=options.check_choice("method", model.method, METHODS),
            alpha=options.check_number("alpha", model.alpha, 0, allow_low=True),
            cross_lags=options.check_flag("cross_lags", model.cross_lags),
            n_points=options.check_integer("n_points", model.n_points, 2),
            max_iter=options.check_max_iter(model.max_iter),
            tol=options.check_number("tol", model.tol, 0),
            half_lives=options.check_half_lives(model.half_lives),
            hierarchical=options.check_flag("hierarchical", model.hierarchical),
            n_factors=n_factors,
            missing_lags=options.check_missing_lags(model.missing_lags),
            season=season,
            peers=_check_peers(model.peers),
        )
        if len(settings.half_lives) > MOST_HALF_LIVES:
            raise ValueError(f"half_lives names more than the limit of {MOST_HALF_LIVES}.")
        if n_factors is not None and settings.method != "two_step":
            raise ValueError(
                f"n_factors needs method='two_step', but method={settings.method!r} has its own "
                "correlations. Leave out one of the two options."
            )
        skips_first = bool(settings.half_lives) and settings.missing_lags == "fill"
        return replace(settings, skips_first=skips_first)

    @property
    def depth(self) -> int:
        """The longest lag."""
        return max(self.lags, default=0)

    @property
    def n_waves(self) -> int:
        """How many sines and cosines the season has."""
        return len(wave_names(self.season))

    @property
    def n_running(self) -> int:
        """How many regressors are running means: the smoothed prevalences, then the peer terms."""
        return len(self.half_lives) + len(self.peers)

    @property
    def uses_full_likelihood(self) -> bool:
        return self.method in ("joint", "plug_in")

    @property
    def is_pairwise(self) -> bool:
        """Whether each correlation has a likelihood of its own."""
        return self.method == "two_step" and self.n_factors is None

    def with_labels_of(self, layout: Layout) -> "ProbitSettings":
        """Return the settings in which a graph without labels has those of the training data."""
        return replace(self, peers=with_unit_labels(self.peers, layout)) if self.peers else self

    def for_units_of(self, layout: Layout) -> "ProbitSettings":
        """Return the settings with each graph in the order of the layout's units."""
        return replace(self, peers=in_unit_order(self.peers, layout)) if self.peers else self

    def check_outcome_count(self, n_outcomes: int) -> None:
        if self.uses_full_likelihood and n_outcomes > MOST_JOINT_OUTCOMES:
            raise ValueError(
                f"method={self.method!r} takes at most {MOST_JOINT_OUTCOMES} outcomes, got "
                f"{n_outcomes}. Use method='two_step', which has no limit."
            )


def _check_peers(value: Any) -> tuple[RegionalPeer, ...]:
    """Return the option ``peers`` as a tuple."""
    if value is None:
        return ()
    given = value if isinstance(value, list | tuple) else [value]
    for peer in given:
        if isinstance(peer, str):
            options.check_choice("Each of peers", peer, NAMED_TERMS)
        elif not isinstance(peer, Neighbours):
            raise ValueError(
                f"A probit's peers are {list(NAMED_TERMS)} and sktime_bin.peers.Neighbours(graph), "
                f"got a {type(peer).__name__}."
            )
    if len(set(given)) < len(given):
        raise ValueError(f"peers names a term twice: {value!r}.")
    return tuple(given)
