"""When the nodes of a network are declared to exist, in the history and after it."""

import json
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Array
from .labels import Labelled
from .layout import Layout

_ATTRIBUTE = "active"
_DAY = 86_400.0


class Activity(NamedTuple):
    """A row for each run of time in which a node is open. A node without a row always is.

    Times are as :func:`as_numbers` gives them, and infinite where they set no limit.
    """

    nodes: list[str]
    opening: list[float]
    closing: list[float]
    dated: bool
    labels_end: bool  # A period is labelled by its last day, not its first.

    @classmethod
    def of(cls, panel: Labelled) -> "Activity | None":
        text = panel.attrs.get(_ATTRIBUTE)
        is_ours = isinstance(text, str) and text.startswith('{"nodes"')
        return cls(**json.loads(str(text))) if is_ours else None

    def attrs(self) -> dict[str, str]:
        """Return the activity as text, so that a panel can still be written to netCDF."""
        return {_ATTRIBUTE: json.dumps(self._asdict())}

    def without(self, nodes: Collection[str]) -> "Activity":
        kept = [i for i, node in enumerate(self.nodes) if node not in nodes]
        return self._replace(
            nodes=[self.nodes[i] for i in kept],
            opening=[self.opening[i] for i in kept],
            closing=[self.closing[i] for i in kept],
        )

    def updated(self, later: "Activity") -> "Activity":
        """Return these rows with those of ``later`` for every node that it lists."""
        kept = self.without(set(later.nodes))
        return later._replace(
            nodes=kept.nodes + later.nodes,
            opening=kept.opening + later.opening,
            closing=kept.closing + later.closing,
        )

    def closed_nodes(self, times: pd.Index, nodes: Sequence[Any]) -> Array:
        """Return ``(period, node)`` for all ``times`` but the first and last, which bound them.

        The periods that hold the opening and the closing are open.
        """
        labels = as_numbers(times)[:, None]
        opening = np.array(self.opening)
        closing = np.array(self.closing)
        if self.dated and (np.diff(np.floor(labels / _DAY), axis=0) != 0).all():
            labels, opening, closing = (np.floor(own / _DAY) for own in (labels, opening, closing))
        if self.labels_end:
            is_open = (opening <= labels[1:-1]) & (closing > labels[:-2])
        else:
            is_open = (opening < labels[2:]) & (closing >= labels[1:-1])
        texts = np.array([str(node) for node in nodes])
        closed = np.tile(np.isin(texts, self.nodes), (len(is_open), 1))
        for node, periods in zip(self.nodes, is_open.T, strict=True):
            closed[np.ix_(periods, texts == node)] = False
        return closed

    def closed_series(self, times: pd.Index, layout: Layout) -> Array:
        """Return ``(period, unit, outcome)``: whether an end of the edge is closed."""
        closed = np.zeros((len(times) - 2, *layout.shape), dtype=bool)
        for axis in range(len(layout.shape)):
            nodes = self.closed_nodes(times, layout.axis_labels(axis))
            closed |= np.expand_dims(nodes, _other_axes(axis, layout))
        return closed.reshape(len(closed), *layout.grid)

    def without_contradicted(self, times: pd.Index, layout: Layout, seen: Array) -> "Activity":
        """Leave out the nodes that are ``seen``, as ``(period, unit, outcome)``, while closed."""
        seen = seen.reshape(len(seen), *layout.shape)
        contradicted: set[str] = set()
        for axis in range(len(layout.shape)):
            labels = layout.axis_labels(axis)
            found = self.closed_nodes(times, labels) & seen.any(axis=_other_axes(axis, layout))
            contradicted |= {str(labels[i]) for i in np.flatnonzero(found.any(axis=0))}
        return self.without(contradicted)


def _other_axes(axis: int, layout: Layout) -> tuple[int, ...]:
    return tuple(other + 1 for other in range(len(layout.shape)) if other != axis)


def as_numbers(times: pd.Index) -> Array:
    """Return period numbers as they are, and dates as seconds of local time."""
    if isinstance(times, pd.DatetimeIndex):
        return np.asarray(times.tz_localize(None).as_unit("us").asi8 / 1e6)
    return np.asarray(times, dtype=float)
