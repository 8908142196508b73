"""The index of ``summary`` and ``bootstrap``, which lists a VAR's parameters by equation."""

import numpy as np
import pandas as pd

from ..._panel.layout import Layout
from ..panel_fit import Table
from .emission import VAREmission

CHAIN = "(chain)"  # Stands for the outcome in the rows of the transitions.


def by_equation(table: Table, emission: VAREmission, layout: Layout) -> Table:
    """Add the level of outcomes before that of parameters, if the panel has such an axis."""
    axis = layout.n_unit_axes
    if len(layout.shape) == axis:
        return table
    labels = pd.Index([*layout.axis_labels(axis), CHAIN], tupleize_cols=False)
    outcomes = labels[np.tile(emission.equations()[table.places], len(table.pools))]
    levels = [table.index.get_level_values(level) for level in range(table.index.nlevels)]
    levels.insert(-1, outcomes.rename(layout.dims[axis] or "outcome"))
    return table._replace(index=pd.MultiIndex.from_arrays(levels))
