"""Views without a length, for kernels that cut many rows out of their work arrays.

``row(table, i, j)`` means ``table[i, j:]`` and ``tail(vector, i)`` means ``vector[i:]``. Each is
one machine instruction, where a numba slice is dozens, which matters most for compile time. Indices
do not wrap around, and a view does not keep its array alive: take views only of arrays that the
function was passed.
"""

from typing import Any

import numpy as np
from numba import config, types
from numba.extending import intrinsic

from .._support.typing import Array
from . import interpreted

_LINE = 8  # Numbers in a cache line.


def aligned_rows(n_rows: int, length: int) -> Array:
    """Return empty scratch space that starts on a cache line, so that no vector straddles two."""
    memory = np.empty(n_rows * length + _LINE)
    start = -(memory.__array_interface__["data"][0] // memory.itemsize) % _LINE
    return memory[start : start + n_rows * length].reshape(n_rows, length)


def _data(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.CPointer):
        return value
    return context.make_array(kind)(context, builder, value).data


@intrinsic
def _tail(typing: Any, vector: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(_data(context, builder, vector, arguments[0]), [arguments[1]])

    return types.CPointer(vector.dtype)(vector, types.intp), generate


@intrinsic
def _row(typing: Any, table: Any, index: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(table)(context, builder, arguments[0])
        width = builder.extract_value(array.shape, 1)
        return builder.gep(
            array.data, [builder.add(builder.mul(arguments[1], width), arguments[2])]
        )

    if table.ndim == 2 and table.layout == "C":
        return types.CPointer(table.dtype)(table, types.intp, types.intp), generate
    return None


tail: Any = interpreted.tail if config.DISABLE_JIT else _tail
row: Any = interpreted.row if config.DISABLE_JIT else _row
