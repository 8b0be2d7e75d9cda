"""One step of many filters."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._filter import Filter
from ._native import Output
from ._results import Array, Limit, numbers


class Outputs(list[Output]):
    """An `Output` for each filter, and their parts as arrays with a row for each."""

    @property
    def u(self) -> Array:
        return np.array([each.u for each in self])

    @property
    def margin(self) -> Array:
        return np.array([each.margin for each in self])

    @property
    def status(self) -> NDArray[np.str_]:
        return np.array([each.status for each in self], dtype=str)

    @property
    def limit(self) -> list[Limit | None]:
        return [each.limit for each in self]


def _rows(values: ArrayLike, what: str, count: int, names: list[str]) -> NDArray[np.float64]:
    array = numbers(values, what)
    if array.shape not in ((count, len(names)), (len(names),)):
        wanted = f"({count}, {len(names)}): a row for each filter, of {', '.join(names)}"
        raise ValueError(f"`{what}` must have shape {wanted}; it has {array.shape}")
    return np.broadcast_to(array, (count, len(names)))


def step_batch(
    filters: Sequence[Filter], x: ArrayLike, u_nominal: ArrayLike, target: ArrayLike | None = None
) -> Outputs:
    """`step` for each filter with its own row, without the GIL and on every core. A single row serves for all."""
    if not filters:
        return Outputs()
    if len({id(each) for each in filters}) < len(filters):
        raise ValueError("a filter is in the batch twice; give each plant its own `copy()`")
    report, count = filters[0].report(), len(filters)
    vectors = ("states", "inputs", "references")
    if any(each.report() is not report and any(each.report()[k] != report[k] for k in vectors) for each in filters):
        raise ValueError("the filters of a batch must have the same states, inputs and references")
    states, inputs = _rows(x, "x", count, report.states), _rows(u_nominal, "u_nominal", count, report.inputs)
    targets = None if target is None else _rows(target, "target", count, report.references)
    return Outputs(_native.step_batch([each._core for each in filters], states, inputs, targets))
