"""The checked options of a probit."""

from dataclasses import dataclass
from typing import Any

from .._support import options

METHODS = ("two_step", "plug_in", "joint", "independent")
MOST_JOINT_OUTCOMES = 20
MOST_FACTORS = 20
MOST_HALF_LIVES = 100


@dataclass(frozen=True)
class Settings:
    """The options as they were at fit. Those with defaults are absent from the first format."""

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

    @classmethod
    def of(cls, model: Any) -> "Settings":
        """Check an estimator's options."""
        n_factors = model.n_factors
        if n_factors is not None:
            n_factors = options.check_integer("n_factors", n_factors, 1, MOST_FACTORS)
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
        )
        if len(settings.half_lives) > MOST_HALF_LIVES:
            raise ValueError(f"half_lives names more than the limit of {MOST_HALF_LIVES}.")
        if n_factors is not None and settings.method != "two_step":
            raise ValueError(
                f"n_factors needs method='two_step', but method={settings.method!r} has its own "
                "correlations. Leave out one of the two options."
            )
        return settings

    @property
    def depth(self) -> int:
        """The longest lag."""
        return max(self.lags, default=0)

    @property
    def uses_full_likelihood(self) -> bool:
        return self.method in ("joint", "plug_in")

    @property
    def is_pairwise(self) -> bool:
        """Whether each correlation has a likelihood of its own."""
        return self.method == "two_step" and self.n_factors is None

    def check_outcome_count(self, n_outcomes: int) -> None:
        if self.uses_full_likelihood and n_outcomes > MOST_JOINT_OUTCOMES:
            raise ValueError(
                f"method={self.method!r} takes at most {MOST_JOINT_OUTCOMES} outcomes, got "
                f"{n_outcomes}. Use method='two_step', which has no limit."
            )
