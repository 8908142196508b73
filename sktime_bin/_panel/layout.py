"""The shape and labels of a model's data, and conversion to the internal three axes."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.frames import loosely
from .._support.typing import Array
from .factors import with_levels
from .labels import Labelled, align, joined_name, label_text, named_axes, read_timed, take_or_fill
from .metadata import CovariateMetadata

PAIR_HINT = (
    "X holds the previous period's outcomes and then any covariates, never covariates alone. "
    "Build the pair with X, y = make_xy(panel, past=..., known=...)."
)


class Selection(NamedTuple):
    """Where each unit and outcome was before: -1 if it is new; None if the axis is unchanged."""

    units: Array | None
    outcomes: Array | None
    per_series: bool  # Each series has its own covariates.

    def is_new(self, grid: tuple[int, int]) -> Array:
        """Mark the ``(unit, outcome)`` that the earlier ``grid`` lacks."""
        return self.values(np.zeros(grid, dtype=bool), fill=True)

    def values(self, array: Array, axis: int = 0, fill: float = np.nan) -> Array:
        """Select from an array whose units are along ``axis``, and its outcomes along the next."""
        array = take_or_fill(array, self.units, axis, fill)
        return take_or_fill(array, self.outcomes, axis + 1, fill)

    def covariates(self, array: Array, axis: int = 0) -> Array:
        """Select from covariates, whose outcome axis has length 1 unless they are per series."""
        selection = self if self.per_series else self._replace(outcomes=None)
        return selection.values(array, axis)


class Layout(NamedTuple):
    """What one period of ``X`` and ``y`` looks like.

    Inside the package outcomes are ``(time, unit, outcome)`` and covariates are
    ``(time, unit, 1, d)``, or ``(time, unit, outcome, d)`` if each series has its own.
    """

    shape: tuple[int, ...]  # y.shape[1:]
    extra_axis: bool  # X has one more axis than y
    n_covariates: int
    dims: tuple[Any, ...]  # Names of the axes of one period of y, or None.
    labels: tuple[list[Any] | None, ...]
    features: list[Any] | None  # Labels of the last axis of X: outcomes, then covariates.
    # For each covariate "past", "known" or "constant"; None where X did not say.
    timing: tuple[str, ...] | None = None
    factors: dict[str, list[str]] | None = None  # The levels behind dummies, the base level first.
    unit_keys: tuple[Any, ...] | None = None  # The columns whose tuples label the first axis.

    @classmethod
    def plain(cls, shape: tuple[int, ...], n_covariates: int, extra_axis: bool = False) -> "Layout":
        """Return a layout without labels."""
        nothing = (None,) * len(shape)
        extra_axis = extra_axis or (not shape and n_covariates > 0)
        return cls(shape, extra_axis, n_covariates, nothing, nothing, None)

    @classmethod
    def of(cls, X: Labelled, y: Labelled) -> "Layout":
        """Infer the layout from a pair, taking the order of the labels from ``y``."""
        x_shape, shape = X.values.shape[1:], y.values.shape[1:]
        extra_axis = len(x_shape) == len(shape) + 1
        if len(shape) > 2 or not (extra_axis or len(x_shape) == len(shape)):
            raise _mismatch(X, y)
        if X.dims[1 : len(y.dims)] != y.dims[1:]:  # The axes of X may be in another order.
            X = align(X, (*y.dims[1:], None) if extra_axis else y.dims[1:], (), "X")
            x_shape = X.values.shape[1:]
        n_outcomes = shape[-1] if shape and not extra_axis else 1
        n_covariates = x_shape[-1] - n_outcomes if x_shape else 0
        if n_covariates < 0 or x_shape[:-1] != (shape if extra_axis else shape[:-1]):
            raise _mismatch(X, y)
        labels = [None if axis is None else axis.tolist() for axis in y.labels[1:]]
        dims = list(y.dims[1:])
        for axis, found in enumerate(X.labels[1 : len(shape) + 1]):
            dims[axis] = X.dims[axis + 1] if dims[axis] is None else dims[axis]
            if labels[axis] is None and found is not None:
                labels[axis] = found.tolist()[: shape[axis]]
        features = X.labels[-1].tolist() if x_shape and X.labels[-1] is not None else None
        if features is not None and not extra_axis:
            outcomes = labels[-1] or []
            covariates = [name for name in features if name not in outcomes]
            if features[:n_outcomes] != outcomes and len(covariates) != n_covariates:
                raise ValueError(f"The labels of X do not include the outcomes of y. {PAIR_HINT}")
            if features[:n_outcomes] != outcomes:
                features = outcomes + covariates
        layout = cls(shape, extra_axis, n_covariates, tuple(dims), tuple(labels), features)
        if shape and isinstance(y.labels[1], pd.MultiIndex):
            layout = layout._replace(unit_keys=tuple(y.labels[1].names))
        if n_covariates and (metadata := CovariateMetadata.of(X)):
            return layout._replace(
                timing=metadata.timing_of(layout.covariate_names), factors=metadata.factors or None
            )
        return layout

    @property
    def grid(self) -> tuple[int, int]:
        """The numbers of units and of outcomes."""
        if len(self.shape) == 2:
            return self.shape[0], self.shape[1]
        length = self.shape[0] if self.shape else 1
        return (length, 1) if self.extra_axis else (1, length)

    @property
    def x_shape(self) -> tuple[int, ...]:
        if self.extra_axis:
            return (*self.shape, 1 + self.n_covariates)
        return (*self.shape[:-1], self.shape[-1] + self.n_covariates) if self.shape else ()

    @property
    def covariate_names(self) -> list[Any]:
        if self.features is None:
            return [f"x{i}" for i in range(self.n_covariates)]
        return self.features[len(self.features) - self.n_covariates :]

    @property
    def n_unit_axes(self) -> int:
        """How many leading axes of a period count units: one or none."""
        return int(len(self.shape) == 2 or (self.extra_axis and len(self.shape) == 1))

    @property
    def axis_names(self) -> list[Any]:
        """A name for each axis of a period."""
        return named_axes((object(), *self.dims))[1:]

    @property
    def indexes(self) -> list[pd.Index | None]:
        """The labels of each axis of a period, where it has any."""
        indexes = [
            None if labels is None else pd.Index(labels, tupleize_cols=False)
            for labels in self.labels
        ]
        if self.unit_keys and self.dims[:1] == (joined_name(self.unit_keys),) and self.labels[0]:
            indexes[0] = pd.MultiIndex.from_tuples(self.labels[0], names=self.unit_keys)
        return indexes

    @property
    def has_one_set_of_nodes(self) -> bool:
        """Whether both axes carry the same labels, as those of a network do."""
        if len(self.shape) != 2 or self.labels[0] is None:
            return False
        counts_rows = self.labels[0] == list(range(self.shape[0]))
        return self.labels[0] == self.labels[1] and not counts_rows

    def renamed_from(self, name: Any) -> list[Any]:
        """Return the covariates that ``make_xy`` renamed from ``name``, as it was already taken."""
        if name is None or self.features is None or name not in self.features:
            return []
        return [label for i, label in enumerate(self.covariate_names) if label == f"{name}_{i}"]

    def covariates_where(self, mask: Array | np.bool_) -> list[Any]:
        """Name the covariates that a mask marks."""
        return [self.covariate_names[i] for i in np.flatnonzero(mask)]

    def with_labels(self, axis: int, labels: list[Any]) -> "Layout":
        """Return the layout with other series along one axis of a period."""
        features = self.features
        if features is not None and axis == len(self.shape) - 1 and not self.extra_axis:
            features = labels + self.covariate_names
        return self._replace(
            shape=(*self.shape[:axis], len(labels), *self.shape[axis + 1 :]),
            labels=(*self.labels[:axis], labels, *self.labels[axis + 1 :]),
            features=features,
        )

    def with_series_of(self, X: Labelled, axes: Iterable[int]) -> "Layout":
        """Return the layout with the labels that ``X`` has on some axes; this one if they agree."""
        self._check_order_of_keys(X)
        if X.values.ndim <= len(self.shape):
            return self
        layout = self
        for axis in axes:
            fitted = self.labels[axis]
            named = self.dims[axis] is not None and self.dims[axis] in X.dims
            found = X.labels[X.dims.index(self.dims[axis]) if named else axis + 1]
            if fitted is None or found is None or not found.is_unique:
                continue
            labels = found.tolist()
            if axis == len(self.shape) - 1 and self.n_covariates and not self.extra_axis:
                metadata = CovariateMetadata.of(X)
                covariates = {
                    *map(str, self.covariate_names),
                    *(metadata.timing if metadata else ()),
                }
                labels = [label for label in labels if str(label) not in covariates]
            if labels and set(labels) != set(fitted):
                layout = layout.with_labels(axis, labels)
        return layout

    def _check_order_of_keys(self, X: Labelled) -> None:
        if not self.unit_keys:
            return
        fitted = [loosely(key) for key in self.unit_keys]
        for labels in X.labels:
            given = [] if labels is None else [loosely(key) for key in labels.names]
            if given != fitted and sorted(given) == sorted(fitted):
                raise ValueError(
                    f"The units have their keys in another order than the model's. Read the table "
                    f"with unit={list(self.unit_keys)}."
                )

    def for_fresh(self, X: Labelled, axes: Sequence[int]) -> "Layout":
        """Return the layout of rows that start anew, with any series along some axes."""
        if X.values.ndim != 1 + len(self.x_shape):
            return self
        if all(self.labels[axis] is not None and X.labels[axis + 1] is not None for axis in axes):
            return self.with_series_of(X, axes)
        shape = list(self.shape)
        for axis in axes:
            shape[axis] += X.values.shape[axis + 1] - self.x_shape[axis]
        if min(shape) < 1 or tuple(shape) == self.shape:
            return self
        return Layout.plain(tuple(shape), self.n_covariates, self.extra_axis)

    def with_series_added(self, other: "Layout", axes: Sequence[int]) -> "Layout":
        """Add the series that only ``other`` has, at the end of each of ``axes``."""
        if other is self:
            return self
        layout = self
        shares_nodes = len(axes) == 2 and self.has_one_set_of_nodes
        for axis in axes:
            sources = axes if shares_nodes else [axis]  # A network's new node joins both axes.
            given = [label for source in sources for label in other.axis_labels(source)]
            labels = list(dict.fromkeys(self.axis_labels(axis) + given))
            if len(labels) > self.shape[axis]:
                layout = layout.with_labels(axis, labels)
        return layout

    def units_in(self, other: "Layout", axis: int = 0) -> Array:
        """Return where each label of an axis is among those of ``other``, or -1."""
        position = {label: i for i, label in enumerate(other.axis_labels(axis))}
        return np.array([position.get(label, -1) for label in self.axis_labels(axis)])

    def series_in(self, other: "Layout") -> Selection:
        """Return where each series is among those of ``other``."""
        where = [
            None
            if self.axis_labels(axis) == other.axis_labels(axis)
            else self.units_in(other, axis)
            for axis in range(len(self.shape))
        ]
        units = where.pop(0) if self.n_unit_axes else None
        outcomes = where.pop(0) if where else None
        return Selection(units, outcomes, self.extra_axis)

    def axis_labels(self, axis: int) -> list[Any]:
        """Return the labels of one axis of a period; positions if it has none."""
        labels = self.labels[axis]
        return list(range(self.shape[axis])) if labels is None else labels

    def series_names(self, series: Sequence[int] | Array, joiner: str = "/") -> list[str]:
        """Name series by their flat positions."""
        if not self.shape:
            return ["y"] * len(series)
        labels = [self.axis_labels(axis) for axis in range(len(self.shape))]
        cells = zip(*np.unravel_index(np.asarray(series, dtype=int), self.shape), strict=True)
        return [joiner.join(label_text(labels[a][i]) for a, i in enumerate(c)) for c in cells]

    def public(self, array: Array) -> Any:
        """Give an array with a row for each series the leading shape of one period."""
        return array.reshape(self.shape + array.shape[1:])[()]

    def labelled(self, outcomes: Array, source: Labelled) -> Labelled:
        """Return outcomes in the shape of ``y``, with the time labels of ``source``."""
        values = outcomes.reshape(len(outcomes), *self.shape)
        return Labelled(values, (source.dims[0], *self.dims), (source.labels[0], *self.labels))

    def align_x(self, X: Labelled) -> Labelled:
        """Order ``X`` by the layout's labels and check its shape."""
        if self.factors and self.features is not None:
            X = with_levels(X, self.factors, None if self.extra_axis else self.dims[-1])
        if self.extra_axis:
            X = align(X, (*self.dims, None), (*self.labels, self.features), "X")
        elif self.shape:
            last = self.features or (None if self.n_covariates else self.labels[-1])
            X = align(X, self.dims, (*self.labels[:-1], last), "X")
        accepted = [self.x_shape] if self.n_covariates else [self.shape, (*self.shape, 1)]
        if X.values.shape[1:] not in accepted:
            raise self._wrong_shape(X, self.x_shape)
        return X

    def _wrong_shape(self, X: Labelled, expected: tuple[int, ...]) -> ValueError:
        return ValueError(
            f"X has shape {X.values.shape}, but this model expects "
            f"({', '.join(map(str, ('n_periods', *expected)))}), with "
            f"{self.n_covariates} covariates after the outcomes on the last axis. "
            "Build X with make_xy as for fit; a single period keeps its time axis, X[-1:]."
        )

    def split_panel(self, panel: Labelled) -> Array:
        """Return a whole panel, which was given as ``X``, on the internal axes."""
        panel = align(panel, self.dims, self.labels, "X")
        if panel.values.shape[1:] != self.shape:
            raise self._wrong_shape(panel, self.shape)
        return panel.values.reshape(len(panel.values), *self.grid)

    def split_x(self, X: Labelled) -> tuple[Array, Array]:
        """Return the outcomes and the covariates of ``X`` on the internal axes."""
        values = self.align_x(X).values
        n_periods, (n_units, n_outcomes) = len(values), self.grid
        if self.extra_axis and self.n_covariates:
            values = values.reshape(n_periods, n_units, n_outcomes, -1)
            return values[..., 0], values[..., 1:]
        values = values.reshape(n_periods, n_units, -1)
        return values[..., :n_outcomes], values[:, :, None, n_outcomes:]

    def join_x(self, outcomes: Array, covariates: Array, times: pd.Index | None) -> Labelled:
        """Undo :meth:`split_x`: return the ``X`` that ``make_xy`` builds."""
        dims = [None if times is None else times.name, *self.dims]
        labels = [times, *self.indexes]
        features = None
        if self.features is not None:
            features = pd.Index(self.features, dtype=object, tupleize_cols=False)
        if self.extra_axis:
            values = np.concatenate([outcomes[..., None], covariates], axis=-1)
            dims.append("feature")
            labels.append(features)
        else:
            values = np.concatenate([outcomes, covariates[:, :, 0]], axis=-1)
            if self.n_covariates:
                labels[-1] = features
        return Labelled(values.reshape(len(outcomes), *self.x_shape), tuple(dims), tuple(labels))

    def covariates_in(self, X: Any) -> Array | None:
        """Return the covariates in the rows of ``X``, as a model's ``forecast`` takes them."""
        if not self.n_covariates:
            return None
        return self.align_x(read_timed(X, "X")).values[..., -self.n_covariates :]

    def split_y(self, y: Labelled, n_periods: int, what: str = "y") -> Array:
        """Return ``y`` on the internal axes."""
        values = align(y, self.dims, self.labels, what).values
        if values.shape != (n_periods, *self.shape):
            raise ValueError(
                f"{what} has shape {values.shape}, but {(n_periods, *self.shape)} is needed: "
                "a row for each row of X."
            )
        return values.reshape(n_periods, *self.grid)


def _mismatch(X: Labelled, y: Labelled) -> ValueError:
    return ValueError(
        f"X of shape {X.values.shape} and y of shape {y.values.shape} are not a pair. {PAIR_HINT}"
    )
