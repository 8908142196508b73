"""The distributions of the errors, each with mean 0 and variance 1.

A class gives the quantiles and draws, and its number selects the density and the score in compiled
code. Every model has all the shape parameters, in the order of ``_SHAPES``. Those that its
distribution lacks are fixed.
"""

import functools
import math
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from .._numerics.elementary import digamma, log
from .._numerics.jit import helper, one_copy, short_loops, summing
from .._numerics.normal import LOG_SQRT_2PI
from .._paths.random_numbers import RandomNumbers
from .._support.typing import Array
from .parameters import Blocks, Parameter, Vector

NORMAL, _STUDENT, _SKEWED = range(3)
_DF, _SKEW = range(2)  # Positions among the shape parameters.

_LEAST_DF, _MOST_DF = 2.05, 500.0
_DF_RANGE = 1 / _LEAST_DF - 1 / _MOST_DF
_MOST_SKEW = 0.99
_LAST_SCORE, _SCORE_STEP = 6.5, 1 / 128  # Of the table from normal scores to errors.


class _Shape(NamedTuple):
    """A shape parameter, and how the search treats it."""

    parameter: Parameter  # Fixed at the value that switches it off.
    limits: tuple[float, float]  # The range of its estimates.
    interior: tuple[float, float]  # An estimate outside this range counts as on the boundary.
    start: float
    information: float  # A guess at one period's Fisher information on its free parameter.
    to_free: Callable[[Array], Array]  # Inverts ``constrain_shape``, away from the limits.


def _df_angle(df: Array) -> Array:
    return np.asarray(np.arcsin(np.sqrt((1 / np.clip(df, 2.2, 100.0) - 1 / _MOST_DF) / _DF_RANGE)))


def _skew_angle(skew: Array) -> Array:
    return np.asarray(np.arcsin(np.clip(skew, -0.9, 0.9) / _MOST_SKEW))


_SHAPES = (
    _Shape(
        parameter=Parameter("df", "df_", low=2.0, fixed=math.inf),
        limits=(_LEAST_DF, _MOST_DF),
        interior=(1.001 * _LEAST_DF, 0.99 * _MOST_DF),
        start=8.0,
        information=0.4,
        to_free=_df_angle,
    ),
    _Shape(
        parameter=Parameter("skew", "skew_", low=-1.0, high=1.0, fixed=0.0),
        limits=(-_MOST_SKEW, _MOST_SKEW),
        interior=(-0.999 * _MOST_SKEW, 0.999 * _MOST_SKEW),
        start=0.0,
        information=0.5,
        to_free=_skew_angle,
    ),
)


@helper
def constrain_shape(free: Array, shape: Array) -> None:
    """Fill the shape parameters from their angles x. Each reaches its limits at a finite x.

    1 / df = 1 / _MOST_DF + _DF_RANGE sin²(x)        skew = _MOST_SKEW sin(x)
    """
    short_loops()
    shape[_DF] = 1.0 / (1.0 / _MOST_DF + _DF_RANGE * math.sin(free[_DF]) ** 2)
    shape[_SKEW] = _MOST_SKEW * math.sin(free[_SKEW])


@helper
def shape_chain_rule(free: Array, shape: Array, gradient: Array) -> None:
    """Turn the derivatives in the shape parameters into those in their angles."""
    short_loops()
    gradient[_DF] *= -shape[_DF] * shape[_DF] * _DF_RANGE * math.sin(2.0 * free[_DF])
    gradient[_SKEW] *= _MOST_SKEW * math.cos(free[_SKEW])


class Normal:
    """The standard normal, and the base of the others. An instance has its shape's values.

    ``cdf``, ``cdf_integral`` and ``quantile`` also work with arrays of them, which broadcast
    against their arguments.
    """

    family: ClassVar[int] = NORMAL
    free: ClassVar[tuple[str, ...]] = ()  # The shape parameters that it has.
    is_symmetric: ClassVar[bool] = True

    def __init__(self, block: Blocks) -> None:
        self.shape = np.array([block.get(shape.parameter.name, 0.0) for shape in _SHAPES])

    def cdf(self, z: Array, sign: Array) -> Array:
        """Return the distribution function of ``sign`` times the error, at ``z``."""
        return np.asarray(special.ndtr(z))

    def cdf_integral(self, z: Array, sign: float) -> Array:
        """Return the integral of ``cdf`` up to ``z``, which is E max(z - sign · error, 0)."""
        return np.asarray(z * special.ndtr(z) + np.exp(-0.5 * z * z - LOG_SQRT_2PI))

    def quantile(self, level: Array) -> Array:
        return np.asarray(special.ndtri(level))

    def draw(self, numbers: RandomNumbers, periods: range, n_outcomes: int) -> Array:
        """Return errors as (period, path, outcome)."""
        return numbers.normal(periods, n_outcomes)

    def at_scores(self, scores: Array) -> Array:
        """Return F⁻¹(Φ(scores)): the errors at the same quantiles as these normal scores."""
        return np.ascontiguousarray(scores)

    def lower_moment(self) -> float:
        """Return E[z² 1{z < 0}], the share of the variance that comes from negative errors."""
        return 0.5

    @classmethod
    def parameters(cls) -> tuple[Parameter, ...]:
        """Return every shape parameter, with those that this distribution lacks fixed."""
        declared = (shape.parameter for shape in _SHAPES)
        return tuple(
            parameter._replace(fixed=None) if parameter.name in cls.free else parameter
            for parameter in declared
        )

    @classmethod
    def shapes(cls) -> dict[str, _Shape]:
        return {
            shape.parameter.name: shape for shape in _SHAPES if shape.parameter.name in cls.free
        }

    @classmethod
    def fallback(cls) -> dict[str, float]:
        """Return the shape that is nearest to a normal's."""
        return {
            name: float(np.clip(shape.parameter.fixed or 0.0, *shape.limits))
            for name, shape in cls.shapes().items()
        }

    @classmethod
    def directions(cls, vector: Vector, theta: Array, notes: Array) -> list[Array]:
        """Return the shape's directions for finite differences; note a shape on its boundary."""
        directions = []
        for name, shape in cls.shapes().items():
            at = vector.spans[name].start
            if shape.interior[0] < theta[at] < shape.interior[1]:
                distance_to_limit = min(
                    theta[at] - shape.parameter.low, shape.parameter.high - theta[at]
                )
                directions.append(vector.axis(at) * distance_to_limit)
            else:
                notes[at] = "on the boundary: {:g} or {:g}".format(*shape.limits)
        return directions


class StudentT(Normal):
    family = _STUDENT
    free: ClassVar[tuple[str, ...]] = ("df",)

    def __init__(self, block: Blocks) -> None:
        super().__init__(block)
        self.df = self.shape[_DF]
        self.scale = np.sqrt((self.df - 2) / self.df)

    @functools.cached_property
    def peak(self) -> Array:
        """The symmetric density at 0."""
        return np.asarray(1 / (special.beta(0.5, self.df / 2) * np.sqrt(self.df - 2)))

    def _partial_mean(self, z: Array) -> Array:
        """Return E[t 1{t < z}] under the symmetric density."""
        df = self.df
        decay = np.exp((1 - df) / 2 * np.log1p(z * z / (df - 2)))
        return np.asarray(-self.peak * (df - 2) / (df - 1) * decay)

    def cdf(self, z: Array, sign: Array) -> Array:
        return np.asarray(special.stdtr(self.df, z / self.scale))

    def cdf_integral(self, z: Array, sign: float) -> Array:
        return np.asarray(z * special.stdtr(self.df, z / self.scale) - self._partial_mean(z))

    def quantile(self, level: Array) -> Array:
        return np.asarray(special.stdtrit(self.df, level) * self.scale)

    def draw(self, numbers: RandomNumbers, periods: range, n_outcomes: int) -> Array:
        """Use Bailey's polar method, which is exact and rejects no draw.

        For independent normal x and y, and s = (x² + y²) / df,  t = x √((exp(s) - 1) / s).
        """
        x = numbers.stream("x").normal(periods, n_outcomes)
        y = numbers.stream("y").normal(periods, n_outcomes)
        s = (x * x + y * y) / self.df
        return np.asarray(self.scale * x * np.sqrt(np.expm1(s) / s))

    def at_scores(self, scores: Array) -> Array:
        """Interpolate a table, to a relative error below 1e-4."""
        position = (np.clip(scores, -_LAST_SCORE, _LAST_SCORE) + _LAST_SCORE) / _SCORE_STEP
        below = position.astype(np.intp)
        errors, slopes = self._table
        return np.asarray(errors[below] + (position - below) * slopes[below])

    @functools.cached_property
    def _table(self) -> tuple[Array, Array]:
        scores = np.arange(-_LAST_SCORE, _LAST_SCORE + 1.5 * _SCORE_STEP, _SCORE_STEP)
        errors = self.quantile(special.ndtr(scores))
        return errors, np.diff(errors)


class SkewedT(StudentT):
    """That of Hansen, "Autoregressive Conditional Density Estimation".

    ``x = b z + a`` is a Student's t whose left half is stretched by ``1 - skew``, and its right
    half by ``1 + skew``. Its mean is ``a``, and its standard deviation ``b``.
    """

    family = _SKEWED
    free: ClassVar[tuple[str, ...]] = ("df", "skew")
    is_symmetric = False

    def __init__(self, block: Blocks) -> None:
        super().__init__(block)
        self.skew = self.shape[_SKEW]
        self.a = 4 * self.skew * self.peak * (self.df - 2) / (self.df - 1)
        self.b = np.sqrt(1 + 3 * self.skew**2 - self.a**2)

    def cdf(self, z: Array, sign: Array) -> Array:
        x = self.b * z + sign * self.a
        stretch = 1 + np.where(x < 0, -sign, sign) * self.skew
        beyond = stretch * super().cdf(-np.abs(x) / stretch, sign)
        return np.where(x < 0, beyond, 1 - beyond)

    def cdf_integral(self, z: Array, sign: float) -> Array:
        x = self.b * z + sign * self.a
        stretch = 1 + np.where(x < 0, -sign, sign) * self.skew
        beyond = stretch**2 * super().cdf_integral(-np.abs(x) / stretch, sign) / self.b
        return np.where(x < 0, beyond, z + beyond)

    def quantile(self, level: Array) -> Array:
        side = self._side(level)
        stretch = 1 + side * self.skew
        beyond = np.where(side < 0, level, 1 - level)
        return np.asarray((-side * stretch * super().quantile(beyond / stretch) - self.a) / self.b)

    def draw(self, numbers: RandomNumbers, periods: range, n_outcomes: int) -> Array:
        side = self._side(numbers.stream("side").uniform(periods, n_outcomes))
        x = (side + self.skew) * np.abs(super().draw(numbers, periods, n_outcomes))
        return np.asarray((x - self.a) / self.b)

    def _side(self, level: Array) -> Array:
        return np.where(level < (1 - self.skew) / 2, -1.0, 1.0)

    def lower_moment(self) -> float:
        """Use the t's partial moments in the longer tail, where the mean lies."""
        df = self.df
        stretch = 1 + abs(self.skew)
        k = -abs(self.a) / stretch
        mass = special.stdtr(df, k / self.scale)
        first = self._partial_mean(k)
        second = mass + k * first * (df - 1) / (df - 2)
        longer = float(stretch**3 * (second - 2 * k * first + k * k * mass) / self.b**2)
        return longer if self.skew < 0 else 1 - longer


Distribution = type[Normal]
DISTRIBUTIONS: dict[str, Distribution] = {"normal": Normal, "t": StudentT, "skewt": SkewedT}


class Density(NamedTuple):
    """What compiled code knows of a distribution."""

    family: int
    df: float
    log_constant: float
    skew: float
    a: float  # As in ``SkewedT``.
    b: float


@helper
def density_of(family: int, shape: Array) -> Density:
    short_loops()
    if family == NORMAL:
        return Density(family, math.inf, -LOG_SQRT_2PI, 0.0, 0.0, 1.0)
    df = shape[_DF]
    gammas = math.lgamma(0.5 * df + 0.5) - math.lgamma(0.5 * df)
    log_peak = gammas - 0.5 * math.log(math.pi * (df - 2.0))
    if family == _STUDENT:
        return Density(family, df, log_peak, 0.0, 0.0, 1.0)
    skew = shape[_SKEW]
    a = 4.0 * skew * math.exp(log_peak) * (df - 2.0) / (df - 1.0)
    b = math.sqrt(1.0 + 3.0 * skew * skew - a * a)
    return Density(family, df, log_peak + math.log(b), skew, a, b)


@helper
def log_densities(
    density: Density, error: Array, precision: Array, log_tail: Array, out: Array, n: int
) -> None:
    """Fill ``out`` with log f(error · √precision), and ``log_tail`` for :func:`scores`."""
    one_copy()
    if density.family == NORMAL:
        for t in range(n):
            out[t] = density.log_constant - 0.5 * error[t] * error[t] * precision[t]
        return
    inverse = 1.0 / (density.df - 2.0)
    if density.family == _STUDENT:
        for t in range(n):
            out[t] = error[t] * error[t] * precision[t] * inverse
    else:
        for t in range(n):
            x = density.b * error[t] * math.sqrt(precision[t]) + density.a
            u = x / (1.0 - density.skew if x < 0.0 else 1.0 + density.skew)
            out[t] = u * u * inverse
    for t in range(n):
        # Adding 0 · x keeps a NaN, which the fast logarithm would lose.
        log_tail[t] = log(1.0 + out[t]) + 0.0 * out[t]
        out[t] = density.log_constant - 0.5 * (density.df + 1.0) * log_tail[t]


@summing
def scores(
    density: Density,
    error: Array,
    precision: Array,
    log_tail: Array,
    weight: Array,
    by_error: Array,
    by_shape: Array,
    n: int,
) -> None:
    """Fill the derivatives of  Σ weight · log f  in each error, and add those in the shape."""
    one_copy()
    if density.family == NORMAL:
        for t in range(n):
            by_error[t] = -weight[t] * error[t] * precision[t]
        return
    df = density.df
    inverse = 1.0 / (df - 2.0)
    constant = digamma(0.5 * df + 0.5) - digamma(0.5 * df) - inverse
    by_df = 0.0  # Twice the derivative.
    if density.family == _STUDENT:
        for t in range(n):
            ratio = error[t] * precision[t]
            slope = (df + 1.0) * ratio / (df - 2.0 + error[t] * ratio)
            by_error[t] = -weight[t] * slope
            by_df += weight[t] * (constant - log_tail[t] + slope * error[t] * inverse)
        by_shape[_DF] += 0.5 * by_df
        return
    skew, a, b = density.skew, density.a, density.b
    by_skew = by_a = by_b = 0.0
    for t in range(n):
        root = math.sqrt(precision[t])
        x = b * error[t] * root + a
        side = -1.0 if x < 0.0 else 1.0
        shrink = 1.0 / (1.0 + side * skew)
        u = x * shrink
        slope = (df + 1.0) * u / (df - 2.0 + u * u)
        by_x = -weight[t] * slope * shrink
        by_error[t] = by_x * b * root
        by_df += weight[t] * (constant - log_tail[t] + slope * u * inverse)
        by_skew -= by_x * side * u
        by_a += by_x
        by_b += by_x * error[t] * root + weight[t] / b
    # b follows from a and the skew, and a from the skew and the degrees of freedom.
    by_a -= by_b * a / b
    a_by_skew = 4.0 * math.exp(density.log_constant) / b * (df - 2.0) / (df - 1.0)
    by_shape[_SKEW] += by_skew + by_b * 3.0 * skew / b + by_a * a_by_skew
    by_shape[_DF] += 0.5 * by_df + by_a * a * (0.5 * constant + inverse - 1.0 / (df - 1.0))
