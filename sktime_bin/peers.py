"""Peer functions for :class:`~sktime_bin.CensoredNetworkAR`, and :class:`Neighbours` for units.

A peer function turns the network's past into one number for each edge. Calling one on weights
of shape ``(time, ..., sender, receiver)`` returns the same shape; period ``t`` of the result
uses periods up to ``t`` only. Missing edges are left out of averages and extremes.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ._regressors.neighbours import Neighbours
from ._support.limits import LONGEST_LAG
from ._support.options import check_integer
from ._support.typing import Array

__all__ = [
    "Activity",
    "Linear",
    "Max",
    "Min",
    "Neighbours",
    "NetworkActivity",
    "Peer",
    "ReceiverActivity",
    "ReceiverMean",
    "Reciprocal",
    "SenderActivity",
    "SenderMean",
    "Triangles",
]


class Peer:
    """Base class of the peer functions of a network.

    A subclass supplies :meth:`compute` and, if it looks further back, ``n_periods``.

    Examples
    --------
    >>> from sktime_bin.peers import Peer
    >>> class Onward(Peer):
    ...     def compute(self, weights, edges, directed):  # All that leaves each edge's receiver.
    ...         return 0 * weights + weights.sum(axis=-1)[..., None, :]
    >>> Onward()([[[0, 1], [5, 0]]]).tolist()
    [[[1.0, 5.0], [1.0, 5.0]]]
    """

    @property
    def n_periods(self) -> int:
        """How many consecutive periods one value depends on."""
        return 1

    @property
    def name(self) -> str:
        """The term's name in ``summary``."""
        return type(self).__name__.lower()

    @property
    def gain(self) -> float | Array | None:
        """The least g with ``|term| <= constant + g · largest weight``, or None if it is unknown.

        ``stability`` needs it: the paper's Assumption 6 is g = 1. It may differ by edge.
        """
        return None

    def __call__(self, weights: Any, *, directed: bool = True, self_loops: bool = False) -> Array:
        """Evaluate the function on a network's periods.

        Parameters
        ----------
        weights : array-like of shape (n_periods, ..., n_senders, n_receivers)
            NaN where an edge is missing.
        directed : bool, default=True
            If False, the two cells of a pair are one edge.
        self_loops : bool, default=False
            If False, a square network's diagonal is ignored.

        Returns
        -------
        ndarray of the same shape
            Period ``t`` uses periods up to ``t`` only.
        """
        weights = np.array(weights, dtype=float)
        n, m = weights.shape[-2:]
        edges = np.ones((n, m), dtype=bool) if self_loops or n != m else ~np.eye(n, dtype=bool)
        weights[..., ~edges] = 0.0
        return self.compute(weights, edges, directed)

    def compute(self, weights: Array, edges: Array, directed: bool) -> Array:
        """Return the peer terms.

        Parameters
        ----------
        weights : ndarray of shape (n_periods, ..., n_senders, n_receivers)
            0 outside ``edges``, and NaN where missing. Do not change it.
        edges : ndarray of bool, of shape (n_senders, n_receivers)
            The cells that are edges.
        directed : bool
            If False, the two cells of a pair are one edge.

        Returns
        -------
        ndarray of the same shape as ``weights``
            Period ``t`` uses periods up to ``t`` only.
        """
        raise NotImplementedError

    def check(self, shape: tuple[int, int], one_mode: bool, labels: tuple[Any, ...]) -> None:
        """Raise a ValueError for a network that the function does not apply to.

        Parameters
        ----------
        shape : (int, int)
            The numbers of senders and receivers.
        one_mode : bool
            Whether they are the same nodes.
        labels : tuple
            For each axis, its labels or None.
        """


@dataclass(frozen=True)
class Triangles(Peer):
    """Friends of friends: ``Σ_{k≠i,j} sqrt(y_ik y_kj) / (n - 2)``.

    Examples
    --------
    >>> from sktime_bin.peers import Triangles
    >>> weights = [[[0, 1, 4], [0, 0, 0], [0, 9, 0]]]
    >>> float(Triangles()(weights)[0, 0, 1])  # sqrt(4 * 9), by way of the third node
    6.0
    """

    gain = 1.0

    def compute(self, weights: Array, edges: Array, directed: bool) -> Array:
        n = weights.shape[-1]
        roots = np.sqrt(weights).reshape(-1, n, n)
        np.einsum("tii->ti", roots)[:] = 0.0
        missing = np.isnan(roots)
        has_gaps = missing.any()
        if has_gaps:
            roots[missing] = 0.0
        total = roots @ roots
        total /= n - 2
        if has_gaps:
            gaps = np.flatnonzero(missing.any(axis=(1, 2)))
            others = 1 - np.eye(n)
            seen = ~missing[gaps] * others
            total[gaps] *= _ratio(others @ others, seen @ seen)
        return total.reshape(weights.shape)

    def check(self, shape: tuple[int, int], one_mode: bool, labels: tuple[Any, ...]) -> None:
        _require_one_mode(self, shape, one_mode, 3)


@dataclass(frozen=True)
class Reciprocal(Peer):
    """The weight of the opposite edge, ``y_ji``.

    Examples
    --------
    >>> from sktime_bin.peers import Reciprocal
    >>> Reciprocal()([[[0, 1], [5, 0]]]).tolist()
    [[[0.0, 5.0], [1.0, 0.0]]]
    """

    gain = 1.0

    def compute(self, weights: Array, edges: Array, directed: bool) -> Array:
        return weights.swapaxes(-1, -2)

    def check(self, shape: tuple[int, int], one_mode: bool, labels: tuple[Any, ...]) -> None:
        _require_one_mode(self, shape, one_mode, 2)


@dataclass(frozen=True)
class SenderMean(Peer):
    """The mean weight of the sender's other outgoing edges.

    Examples
    --------
    >>> from sktime_bin.peers import SenderMean
    >>> SenderMean()([[[1, 2, 6]]]).tolist()
    [[[4.0, 3.5, 1.5]]]
    """

    name = "sender_mean"
    gain = 1.0

    def compute(self, weights: Array, edges: Array, directed: bool) -> Array:
        return _mean_of_others(weights, edges, -1)


@dataclass(frozen=True)
class ReceiverMean(Peer):
    """The mean weight of the receiver's other incoming edges.

    Examples
    --------
    >>> from sktime_bin.peers import ReceiverMean
    >>> ReceiverMean()([[[1], [2], [6]]]).tolist()
    [[[4.0], [3.5], [1.5]]]
    """

    name = "receiver_mean"
    gain = 1.0

    def compute(self, weights: Array, edges: Array, directed: bool) -> Array:
        return _mean_of_others(weights, edges, -2)


@dataclass(frozen=True)
class Activity(Peer):
    """The edge's long-run mean, times the last total of a group of edges over its long-run total.

    In a model the long-run mean is the weighted mean with the longest of ``half_lives``. Without
    any, and when the object is called, it is the plain mean so far. Missing edges are left out of
    both totals.

    Attributes
    ----------
    group_axes : tuple of int
        The axes of a period that one group spans, which a subclass sets.

    Examples
    --------
    >>> from sktime_bin.peers import Activity
    >>> class ByRow(Activity):
    ...     group_axes = (-1,)
    >>> ByRow()([[[1, 3]], [[5, 3]]])[-1].tolist()  # Means of 3, in a period a third busier.
    [[4.0, 4.0]]
    """

    group_axes: ClassVar[tuple[int, ...]]

    def compute(self, weights: Array, edges: Array, directed: bool) -> Array:
        usual = _ratio(np.nancumsum(weights, axis=0), np.cumsum(~np.isnan(weights), axis=0))
        return self.scaled(usual, weights)

    def scaled(self, usual: Array, weights: Array) -> Array:
        """Return the terms, given the long-run means.

        Parameters
        ----------
        usual : ndarray of shape (..., n_senders, n_receivers)
            Long-run means that include the period of ``weights``.
        weights : ndarray of the same shape
            NaN where an edge is missing.

        Returns
        -------
        ndarray of the same shape
            The means, scaled to each group's total.
        """
        total = weights.sum(self.group_axes, keepdims=True)
        if np.isnan(total).any():
            total = np.nansum(weights, self.group_axes, keepdims=True)
            counted = np.where(np.isnan(weights), 0.0, usual)
            usual_total = counted.sum(self.group_axes, keepdims=True)
            unknown = (usual_total == 0) & (usual > 0)
            ratio = total / np.where(usual_total > 0, usual_total, 1.0)
            return np.where(unknown, np.nan, usual * ratio)
        usual_total = usual.sum(self.group_axes, keepdims=True)
        return np.asarray(usual * (total / np.where(usual_total > 0, usual_total, 1.0)))


class SenderActivity(Activity):
    """The edge's long-run mean, scaled by how busy its sender was.

    Examples
    --------
    >>> from sktime_bin.peers import SenderActivity
    >>> SenderActivity()([[[1, 3]], [[5, 3]]])[-1].tolist()
    [[4.0, 4.0]]
    """

    name = "sender_activity"
    group_axes = (-1,)


class ReceiverActivity(Activity):
    """The edge's long-run mean, scaled by how busy its receiver was.

    Examples
    --------
    >>> from sktime_bin.peers import ReceiverActivity
    >>> ReceiverActivity()([[[1], [3]], [[5], [3]]])[-1].tolist()
    [[4.0], [4.0]]
    """

    name = "receiver_activity"
    group_axes = (-2,)


class NetworkActivity(Activity):
    """The edge's long-run mean, scaled by how busy the whole network was.

    Examples
    --------
    >>> from sktime_bin.peers import NetworkActivity
    >>> NetworkActivity()([[[0, 1], [3, 0]], [[0, 5], [3, 0]]])[-1].tolist()
    [[0.0, 4.0], [4.0, 0.0]]
    """

    name = "network_activity"
    group_axes = (-2, -1)


@dataclass(frozen=True)
class _Extreme(Peer):
    window: int = 1
    gain = 1.0

    def __post_init__(self) -> None:
        check_integer("window", self.window, 1, LONGEST_LAG)

    @property
    def n_periods(self) -> int:
        return self.window

    @property
    def name(self) -> str:
        return super().name + (str(self.window) if self.window > 1 else "")

    def _largest_of_others(self, weights: Array, edges: Array, directed: bool) -> Array:
        """Give each edge the largest weight, and the edge that has it the second largest."""
        counted = edges if directed else np.triu(edges)
        flat = np.where(counted & ~np.isnan(weights), weights, -np.inf).reshape(-1, edges.size)
        rows, holder = np.arange(len(flat)), flat.argmax(axis=1)
        largest: Array = np.repeat(flat[rows, holder], edges.size).reshape(flat.shape)
        flat[rows, holder] = -np.inf
        largest[rows, holder] = flat.max(axis=1)
        largest = np.where(np.isinf(largest), np.nan, largest).reshape(weights.shape)
        if not directed:
            largest = np.minimum(largest, largest.swapaxes(-1, -2))
        result = largest.copy()
        for back in range(1, self.window):
            result[back:] = np.maximum(result[back:], largest[:-back])
        result[: self.window - 1] = np.nan
        return result


class Max(_Extreme):
    """The largest weight of any other edge in the last periods.

    Parameters
    ----------
    window : int, default=1
        How many periods.

    Examples
    --------
    >>> from sktime_bin.peers import Max
    >>> Max(2)([[[1, 2, 6]], [[3, 0, 0]]])[-1].tolist()
    [[6.0, 6.0, 3.0]]
    """

    def compute(self, weights: Array, edges: Array, directed: bool) -> Array:
        return self._largest_of_others(weights, edges, directed)


class Min(_Extreme):
    """The smallest weight of any other edge in the last periods.

    Parameters
    ----------
    window : int, default=1
        How many periods.

    Examples
    --------
    >>> from sktime_bin.peers import Min
    >>> Min()([[[1, 2, 6]]]).tolist()
    [[[2.0, 1.0, 1.0]]]
    """

    def compute(self, weights: Array, edges: Array, directed: bool) -> Array:
        return 0.0 - self._largest_of_others(-weights, edges, directed)


@dataclass(frozen=True, eq=False)
class Linear(Peer):
    """A weighted sum of edges, ``Σ λ_kl y_kl``; missing if an edge with weight is.

    Parameters
    ----------
    weights : array-like of shape ([n_periods,] n, n) or ([n_periods,] n, n, n, n)
        Shared by all edges, or with ``[i, j, k, l]`` the weight of edge ``k, l`` for edge ``i, j``.
        A leading axis of periods has the most recent first.

    Examples
    --------
    >>> from sktime_bin.peers import Linear
    >>> Linear([[0, 0.5], [0.5, 0]])([[[0, 1], [5, 0]]]).tolist()
    [[[3.0, 3.0], [3.0, 3.0]]]
    """

    weights: Any

    def __post_init__(self) -> None:
        if not 2 <= np.ndim(self.weights) <= 5 or not np.isfinite(self._by_period()).all():
            raise ValueError(
                "Linear needs finite weights of shape ([H,] n, n) or ([H,] n, n, n, n)."
            )

    def _by_period(self) -> Array:
        weights = np.asarray(self.weights, dtype=float)
        return weights if weights.ndim % 2 else weights[None]

    @property
    def n_periods(self) -> int:
        return len(self._by_period())

    @property
    def gain(self) -> float | Array:
        return np.asarray(np.abs(self._by_period()).sum(axis=(0, -2, -1)))

    def _labels(self) -> list[list[Any] | None]:
        """Return the labels of each axis of the weights, if they came as a labelled table."""
        if "_saved_labels" in vars(self):
            return list(vars(self)["_saved_labels"])
        indexes = getattr(self.weights, "indexes", {})
        by_dimension = [indexes.get(dim) for dim in getattr(self.weights, "dims", ())]
        axes = getattr(self.weights, "axes", by_dimension)
        return [None if axis is None else axis.tolist() for axis in axes]

    def __getstate__(self) -> dict[str, Any]:
        """Save an array and lists, which open under any version of pandas."""
        return {"weights": np.array(self.weights, dtype=float), "_saved_labels": self._labels()}

    def compute(self, weights: Array, edges: Array, directed: bool) -> Array:
        flat = weights.reshape(*weights.shape[:-2], edges.size)
        missing, known = np.isnan(flat), np.nan_to_num(flat)
        result = np.zeros(flat.shape)
        for back, given in enumerate(self._by_period()):
            matrix = given.reshape(-1, edges.size).T
            term = np.where(missing @ np.abs(matrix) > 0, np.nan, known @ matrix)
            result[back:] += term[: max(0, len(term) - back)]
        result[: self.n_periods - 1] = np.nan
        return result.reshape(weights.shape)

    def check(self, shape: tuple[int, int], one_mode: bool, labels: tuple[Any, ...]) -> None:
        if self._by_period().shape[1:] not in (shape, shape + shape):
            raise ValueError(
                f"Linear has weights of shape {np.shape(self.weights)}, but the network is {shape}."
            )
        for found, wanted in zip(self._labels()[::-1], labels[::-1] * 2, strict=False):
            if found is not None and wanted is not None and found != wanted:
                raise ValueError(f"The labels of Linear's weights must be, in order, {wanted}.")


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, np.nan)


def _mean_of_others(weights: Array, edges: Array, axis: int) -> Array:
    seen = edges & ~np.isnan(weights)
    known = np.where(seen, weights, 0.0)
    return _ratio(known.sum(axis, keepdims=True) - known, seen.sum(axis, keepdims=True) - seen)


def _require_one_mode(peer: Peer, shape: tuple[int, int], one_mode: bool, nodes: int) -> None:
    if not one_mode or shape[0] < nodes:
        raise ValueError(
            f"The peer function {peer.name!r} needs a square network of at least {nodes} nodes, "
            f"the same on both axes; this one has shape {shape}"
            + (" and different labels on its axes." if shape[0] == shape[1] >= nodes else ".")
        )
