"""A simulated run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._results import Array


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """Arrays with a row for each period. A notebook shows its picture, and `print` its summary."""

    t: Array
    x: Array
    measured: Array
    u: Array
    nominal: Array
    v: Array
    target: Array
    margin: Array
    uncertainty_used: Array
    status: NDArray[np.str_]
    limit: NDArray[np.str_]
    held: bool
    rise_time: float | None
    summary: str
    svg: str
    unfiltered: "Run | None"

    @staticmethod
    def of(table: dict[str, Any], svg: str, unfiltered: "Run | None") -> "Run":
        names: dict[str, Any] = {key: np.array(table[key], dtype=str) for key in ("status", "limit")}
        return Run(**table | names, svg=svg, unfiltered=unfiltered)

    def __repr__(self) -> str:
        return self.summary

    def _repr_svg_(self) -> str:
        return self.svg
