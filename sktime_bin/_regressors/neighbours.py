"""Which units are near which: the graph behind the ``Neighbours`` term."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from .._panel.labels import as_float, is_xarray, name_some, positions, read, read_any
from .._panel.layout import Layout
from .._support.frames import as_pandas, is_other_frame
from .._support.options import check_integer
from .._support.saving import public_in
from .._support.typing import Array


@public_in("sktime_bin.peers")
class Neighbours:
    """A peer term for a panel of units: the outcome's mean among neighbours, a period ago.

    For the probit's 0s and 1s, that mean is a prevalence. It is taken over a unit's observed
    neighbours, in the latest period in which any was observed. Where none ever was, it is the mean
    over all units. A unit is not its own neighbour.

    Parameters
    ----------
    graph : table of pairs, or square matrix
        A table with two columns of unit labels, or a list of tuples, in which each pair borders
        both ways. Or a dense or sparse matrix whose row ``i`` holds the weights of unit ``i``'s
        neighbours. Units are matched by label, and the graph may hold more than the data do. A
        matrix without labels is in the order of the training data.
    weight : column name, optional
        The column of a table of pairs that holds their weights.
    labels : sequence, optional
        The units of a matrix that has no labels of its own, such as a SciPy sparse one.

    Examples
    --------
    >>> from sktime_bin import DynamicMultivariateProbit
    >>> from sktime_bin.datasets import load_rodents
    >>> from sktime_bin.peers import Neighbours
    >>> in_a_row = Neighbours([(plot, plot + 1) for plot in range(1, 24)])
    >>> model = DynamicMultivariateProbit.recommended(peers=["region", in_a_row])
    >>> model.fit(load_rodents().data).peer_coef_.shape
    (12, 2)
    """

    def __init__(self, graph: Any, *, weight: Any = None, labels: Any = None) -> None:
        graph = as_pandas(graph) if is_other_frame(graph) else graph
        # A table of pairs has no row for a unit without neighbours.
        self._names_every_unit = not _holds_pairs(graph, weight)
        if self._names_every_unit:
            matrix, graph_labels = _read_matrix(graph)
        else:
            matrix, graph_labels = _read_pairs(pd.DataFrame(graph), weight)
        if labels is not None and graph_labels is not None:
            raise ValueError("labels is for a matrix without labels, but graph has its own.")
        self._store(matrix, graph_labels if labels is None else list(labels))

    @classmethod
    def nearest(cls, coordinates: Any, k: int) -> Self:
        """Give each unit its ``k`` nearest others, by straight-line distance.

        Parameters
        ----------
        coordinates : array-like or table of shape (n_units, n_axes)
            All on one scale, so project degrees first. A table's index labels the units, or else
            its one column of text.
        k : int
            The number of neighbours.

        Returns
        -------
        Neighbours
            A unit need not be a neighbour of its neighbours.

        Examples
        --------
        >>> from sktime_bin.peers import Neighbours
        >>> Neighbours.nearest([[0, 0], [0, 1], [5, 5], [6, 5]], 1)
        Neighbours(<4 units, 4 links>)
        """
        from scipy.spatial import KDTree

        points, labels = _read_coordinates(coordinates)
        n = len(points)
        k = check_integer("k", k, 1)
        if k >= n:
            raise ValueError(f"k={k} neighbours need more than the {n} units of coordinates.")
        found = KDTree(points).query(points, k + 1)[1]
        # Among units at one place, a unit need not come first in its own list.
        itself_last = np.argsort(found == np.arange(n)[:, None], axis=1, kind="stable")
        others = np.take_along_axis(found, itself_last[:, :k], axis=1)
        entries = np.ones(n * k), others.ravel(), k * np.arange(n + 1)
        return cls(sparse.csr_array(entries, shape=(n, n)), labels=labels)

    def __repr__(self) -> str:
        return f"Neighbours(<{self._n_units} units, {len(self._weights)} links>)"

    def _store(self, matrix: Any, labels: list[Any] | None) -> None:
        """Keep arrays and a list, which open under any version of SciPy and pandas."""
        links = sparse.coo_array(matrix)
        self._n_units = int(links.shape[0])
        if labels is not None and not len(set(labels)) == len(labels) == self._n_units:
            raise ValueError(
                f"Neighbours needs {self._n_units} distinct labels, one for each unit."
            )
        kept = (links.row != links.col) & (links.data != 0)
        self._labels = labels
        self._weights = links.data[kept].astype(float)
        self._cells = links.row[kept], links.col[kept]
        if not (np.isfinite(self._weights) & (self._weights > 0)).all():
            raise ValueError("The weights of Neighbours must be finite and at least 0.")

    def _matrix(self) -> Any:
        return sparse.csr_array((self._weights, self._cells), shape=(self._n_units,) * 2)

    def _labelled(self, units: list[Any] | None) -> "Neighbours":
        """Return the graph, with the labels of the training data if it has none."""
        if self._labels is not None or units is None or len(units) != self._n_units:
            return self
        labelled = copy.copy(self)
        labelled._labels = list(units)
        return labelled

    def _among(self, units: Sequence[Any], by_position: bool) -> "Neighbours":
        """Return the graph of these units, in their order."""
        if self._labels is None:
            if len(units) != self._n_units:
                raise ValueError(
                    f"Neighbours has {self._n_units} units without labels, but the data have "
                    f"{len(units)}. Label both, to use a part of the graph."
                )
            return self
        if by_position and not set(self._labels) <= set(units):
            raise ValueError(
                f"The data's {len(units)} units have no labels, so Neighbours must number them "
                f"from 0, but it names {name_some([u for u in self._labels if u not in units])}."
            )
        where = self._positions(units)
        found = np.flatnonzero(where >= 0)
        entries = np.ones(len(found)), (found, where[found])
        chosen = sparse.csr_array(entries, shape=(len(units), self._n_units))
        ordered = copy.copy(self)
        ordered._store(chosen @ self._matrix() @ chosen.T, list(units))
        return ordered

    def _positions(self, units: Sequence[Any]) -> Array:
        """Return where each unit is in the graph, or -1."""
        labels = self._labels or []
        position = {label: i for i, label in enumerate(labels)}
        where = np.array([position.get(unit, -1) for unit in units])
        if (where < 0).all() or (self._names_every_unit and (where < 0).any()):
            absent = [unit for unit in units if unit not in position]
            raise ValueError(
                f"The labels do not match: Neighbours lacks the units {name_some(absent)}. Its own "
                f"labels are like {labels[0]!r}, and those of the data like {absent[0]!r}."
            )
        return where


def with_unit_labels(peers: tuple[Any, ...], layout: Layout) -> tuple[Any, ...]:
    """Give each unlabelled graph among ``peers`` the labels of the training data."""
    units = layout.labels[0] if layout.n_unit_axes else None
    return tuple(peer._labelled(units) if isinstance(peer, Neighbours) else peer for peer in peers)


def in_unit_order(peers: tuple[Any, ...], layout: Layout) -> tuple[Any, ...]:
    """Cut each graph among ``peers`` to the layout's units, in their order."""
    if not any(isinstance(peer, Neighbours) for peer in peers):
        return peers
    if not layout.n_unit_axes:
        raise ValueError(
            "Neighbours needs a panel of shape (time, unit, outcome), but this one is a single "
            "unit. For one outcome at several units, add a last axis: panel[..., None]."
        )
    units, by_position = layout.axis_labels(0), layout.labels[0] is None
    return tuple(
        peer._among(units, by_position) if isinstance(peer, Neighbours) else peer for peer in peers
    )


def _holds_pairs(graph: Any, weight: Any) -> bool:
    """Tell a table of pairs from a square matrix."""
    if weight is not None:
        return True
    if sparse.issparse(graph) or is_xarray(graph):
        return False
    if isinstance(graph, pd.DataFrame):
        if set(graph.index) == set(graph.columns):
            return False
        return graph.shape[1] == 2 or graph.shape[0] != graph.shape[1]
    if isinstance(graph, list) and all(isinstance(row, tuple) and len(row) == 2 for row in graph):
        return True
    shape = np.shape(graph)
    return len(shape) == 2 and shape[0] != shape[1] == 2


def _read_pairs(table: pd.DataFrame, weight: Any) -> tuple[Any, list[Any]]:
    if weight is not None and weight not in table.columns:
        raise ValueError(f"weight={weight!r} is not among the columns {list(table.columns)}.")
    ends = table if weight is None else table.drop(columns=weight)
    if ends.shape[1] != 2 or ends.empty or ends.isna().any(axis=None):
        raise ValueError(
            "Neighbours needs a square matrix, or pairs in two columns without blanks; graph has "
            f"shape {table.shape}. Select the two, or name a column of weights with weight=."
        )
    codes, labels = pd.factorize(ends.to_numpy(dtype=object).ravel())
    first, second = np.sort(codes.reshape(-1, 2), axis=1).T
    weights = 1.0 if weight is None else read(table[weight], "weight").values
    pairs = pd.DataFrame({"i": first, "j": second, "weight": weights}).drop_duplicates()
    if pairs.duplicated(["i", "j"]).any():
        raise ValueError(
            "graph gives a pair two weights, but a pair borders both ways. For weights that differ "
            "by direction, pass a matrix."
        )
    upper = sparse.coo_array((pairs.weight, (pairs.i, pairs.j)), shape=(len(labels),) * 2)
    return upper + upper.T, labels.tolist()


def _read_matrix(graph: Any) -> tuple[Any, list[Any] | None]:
    axes: Sequence[pd.Index | None] = (None, None)
    if sparse.issparse(graph):
        matrix = graph
    elif isinstance(graph, pd.DataFrame) and hasattr(graph, "sparse"):
        matrix, axes = graph.sparse.to_coo(), graph.axes
    else:
        matrix, _, axes, *_ = read(graph, "graph")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"graph must be a table of pairs or square, got shape {matrix.shape}.")
    rows, columns = (_given_labels(axis) for axis in axes)
    if rows is not None and columns is not None:
        order = positions(
            rows, pd.Index(columns, tupleize_cols=False), "graph's header", exact=True
        )
        matrix = matrix if order is None else sparse.csc_array(matrix)[:, order]
    return matrix, rows or columns


def _read_coordinates(coordinates: Any) -> tuple[Array, list[Any] | None]:
    table = as_pandas(coordinates) if is_other_frame(coordinates) else coordinates
    if isinstance(table, pd.DataFrame) and _given_labels(table.index) is None:
        text = list(table.select_dtypes(exclude="number").columns)
        table = table.set_index(text) if len(text) == 1 else table
    given = read_any(table, "coordinates")
    try:
        points = as_float(given, "coordinates").reshape(len(given.values), -1)
    except ValueError:
        raise ValueError("coordinates must be finite numbers, indexed by the units.") from None
    labels = _given_labels(given.labels[0])
    blank = np.flatnonzero(np.isnan(points).any(axis=1)).tolist()
    if blank:
        units = blank if labels is None else [labels[i] for i in blank]
        raise ValueError(f"coordinates are missing for the units {name_some(units)}.")
    return points, labels


def _given_labels(axis: pd.Index | None) -> list[Any] | None:
    """Return the labels, unless they are the numbers that pandas gives to unlabelled rows."""
    if axis is None or (axis.name is None and axis.equals(pd.RangeIndex(len(axis)))):
        return None
    return list(axis.tolist())
