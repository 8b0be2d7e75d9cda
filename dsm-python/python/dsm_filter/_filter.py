"""The filter, with the names that it has in Rust."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ._native import Core, Output
from ._program import Precision, Program, Recipe, build, identify, rebuild
from ._results import Array, Flow, Limit, Placed, Report, SettingError, Standing, Unsafe, flattened, numbers
from ._run import Run


def load(path: str | PathLike[str], precision: Precision = "f32", *, compile: bool | None = None) -> "Filter":
    """The filter of a model file: compiled into the user's cache where cargo is found, and interpreted elsewhere.

    `compile=False` always interprets, and so starts at once. `compile=True` raises `BuildError` if it cannot compile.
    The results are the same, bit for bit, and the compiled filter is faster.
    """
    return Filter(build(Path(path), None, precision, compile, warn=True))


def loads(text: str, precision: Precision = "f32", *, compile: bool | None = None) -> "Filter":
    """`load` for a model's text. Files that it names are sought in the current folder."""
    return Filter(build(Path("model.dsm"), text, precision, compile, warn=True))


def _demand(verdict: tuple[float, Limit | None, str | None]) -> float:
    margin, limit, reason = verdict
    if reason is not None:
        raise Unsafe(reason, margin, limit)
    return margin


class Filter:
    """A safety filter, from `load` or `loads`. A copy or a pickle goes on exactly where it stands."""

    def __init__(self, program: Program, core: Core | None = None) -> None:
        self._program, self._core = program, core or program.machine.filter()

    def start(self, x: ArrayLike) -> Array:
        """Finds a reference that makes `x` safe, resets to it and returns it. Raises `Unsafe` if it finds none."""
        _demand(self._core.reset(x, None))
        return self.reference()

    def recover(self, x: ArrayLike) -> Array:
        """`start`, which also begins outside the safe set. Raises `Unsafe` only if no margin can be computed at `x`."""
        _demand(self._core.recover(x))
        return self.reference()

    def restart(self, x: ArrayLike) -> Array:
        """`start` as a new filter with these params, points and tightening would, whatever came before."""
        fresh = self._renewed()
        _demand(fresh.reset(x, None))
        self._core = fresh
        return self.reference()

    def _renewed(self) -> Core:
        fresh, (_, params, tightening) = self._program.machine.filter(), self._core.settings()
        fresh.set_params(params.tolist(), None)
        if (fresh.settings()[2] != tightening).any():
            fresh.set_tightening(tightening)
        for index, (rows, age) in enumerate(self._all_points().values()):
            fresh.set_points(index, rows.astype(float), None, age)
        return fresh

    def reset(self, x: ArrayLike, v: ArrayLike = ()) -> None:
        """Makes `v` the reference, for a plant at `x`. Raises `Unsafe`, and changes nothing, outside the safe set."""
        _demand(self._core.reset(x, v))

    def step(self, x: ArrayLike, u_nominal: ArrayLike, target: ArrayLike | None = None) -> Output:
        """Filters `u_nominal` for one period. Without a `target`, v moves only where safety or the input needs it."""
        return self._core.step(x, u_nominal, target)

    def step_with(self, x: ArrayLike, u_nominal: ArrayLike, w_nominal: ArrayLike) -> Output:
        """`step` with the caller's own rate of the reference."""
        return self._core.step_with(x, u_nominal, w_nominal)

    def solve(self, x: ArrayLike, v: ArrayLike, u_nominal: ArrayLike, w_nominal: ArrayLike) -> Output:
        """The paper's Algorithm 1 at one point, unchecked. In a control loop, call `step`."""
        return self._core.solve(x, v, u_nominal, w_nominal)

    @overload
    def margin(self, x: Sequence[float], v: ArrayLike = ()) -> float: ...
    @overload
    def margin(self, x: Sequence[Sequence[float]], v: ArrayLike = ()) -> Array: ...
    @overload
    def margin(self, x: ArrayLike, v: ArrayLike = ()) -> Any: ...
    def margin(self, x: ArrayLike, v: ArrayLike = ()) -> Any:
        """The least margin along the backup flow. The pair is safe where this is at least zero.

        For several states, with the last axis as the state, it is an array. They share `v`, or each has its own.
        """
        states, report = numbers(x, "x"), self._program.report
        if states.ndim < 2 or states.size == len(report.states) or states.shape[-1] != len(report.states):
            return self._core.check(x, v)[0]
        shape, given = states.shape[:-1], numbers(v, "v")
        if given.shape == shape and len(report.references) == 1:
            given = given[..., np.newaxis]
        try:
            references = np.broadcast_to(given, (*shape, len(report.references)))
        except ValueError:
            wanted = f"{len(report.references)} numbers, or as many for each state"
            raise ValueError(f"`v` must have {wanted}, not the shape {given.shape}") from None
        return np.array([self._core.check(states[at], references[at])[0] for at in np.ndindex(shape)]).reshape(shape)

    def check(self, x: ArrayLike, v: ArrayLike = ()) -> float:
        """The margin of a safe pair. Raises `Unsafe` for any other."""
        return _demand(self._core.check(x, v))

    def safe_reference(self, x: ArrayLike) -> Array:
        """The reference that `start` would take. The filter stays as it is."""
        return self.copy().start(x)

    def reference(self) -> Array:
        """The current v."""
        return self._core.settings()[0]

    def period(self) -> float:
        """The time between calls of `step`, in seconds."""
        return float(self._program.report.period)

    def report(self) -> Report:
        """The facts of the design."""
        return self._program.report

    def is_compiled(self) -> bool:
        """Whether it runs as machine code. Otherwise it is interpreted."""
        return self._program.machine.is_compiled()

    def _places(self) -> dict[str, int | slice]:
        """Where each param, or each array of them, lies among all."""
        places: dict[str, int | slice] = {}
        for index, param in enumerate(self._program.report.params):
            name, bracket, _ = param["name"].partition("[")
            known = places.get(name)
            places[name] = slice(known.start if isinstance(known, slice) else index, index + 1) if bracket else index
        return places

    def params(self) -> dict[str, float | Array]:
        """The params in force, by name."""
        values = self._core.settings()[1]
        return {name: values[at] if isinstance(at, slice) else float(values[at]) for name, at in self._places().items()}

    def set_params(
        self, params: Mapping[str, ArrayLike] | None = None, x: ArrayLike | None = None, **named: ArrayLike
    ) -> Standing | None:
        """Changes the params that are named. Given the state `x`, it tells where that leaves the plant.

        Valid params apply even if the plant is then outside the safe set. Others raise `SettingError`.
        """
        values, places = self._core.settings()[1].astype(float), self._places()
        entries = {param["name"]: index for index, param in enumerate(self._program.report.params)}
        for name, value in {**(params or {}), **named}.items():
            at = places.get(name, entries.get(name))
            if at is None:
                raise SettingError(f"the model has no param `{name}`; it has {', '.join(places) or 'none'}")
            given, length = flattened(value, name), values[at].size
            if len(given) not in (1, length):
                raise SettingError(f"`{name}` must have length {length}, not {len(given)}")
            values[at] = given if len(given) > 1 else given[0]
        margin, limit, reason = self._core.set_params(values.tolist(), x)
        return None if x is None else Standing(reason is None, margin, limit)

    def set_input(self, u: ArrayLike, x: ArrayLike) -> Standing:
        """Tells the filter that the plant has the input `u`, and where that leaves a plant at `x`.

        A limit on an input's rate then counts from `u`, and with a delay `u` is on its way.
        """
        margin, limit, reason = self._core.set_input(u, x)
        return Standing(reason is None, margin, limit)

    def _set(self, name: str) -> tuple[int, dict[str, Any]]:
        sets = self._program.report.get("points", [])
        for index, own in enumerate(sets):
            if own["name"] == name:
                return index, own
        known = ", ".join(own["name"] for own in sets) or "none"
        raise SettingError(f"the model has no set of points `{name}`; it has {known}")

    def set_points(self, name: str, rows: ArrayLike, x: ArrayLike | None = None, age: float = 0.0) -> Placed:
        """Replaces the rows of a set. Given the state `x`, it tells where that leaves the plant.

        `age` is the time from when they were measured until the next step's state is. Rows that are not finite are
        left out, and counted. Too many rows raise `SettingError`, and change nothing. It also works before `start`.
        """
        (index, own), table = self._set(name), numbers(rows, name)
        if table.size == 0 or (table.ndim == 1 and own["width"] == 1):
            table = table.reshape(-1, own["width"])
        if table.ndim != 2 or table.shape[1] != own["width"]:
            raise SettingError(f"`{name}` must have rows of {own['width']} numbers, not the shape {table.shape}")
        if len(table) > own["capacity"]:
            raise SettingError(f"`{name}` has room for {own['capacity']} rows, not {len(table)}")
        (margin, limit, reason), left_out = self._core.set_points(index, table, x, age)
        return Placed(reason is None, math.nan if x is None else margin, limit, left_out)

    def points(self, name: str) -> Array:
        """The rows of a set, as they were given."""
        index, own = self._set(name)
        return self._core.points(index)[0].reshape(-1, own["width"])

    def age(self, name: str) -> float:
        """How old those rows are at the next step, in seconds."""
        return self._core.points(self._set(name)[0])[1]

    def _all_points(self) -> dict[str, tuple[Array, float]]:
        names = [own["name"] for own in self._program.report.get("points", [])]
        return {name: (self.points(name), self.age(name)) for name in names}

    def tightening(self) -> Array:
        """How far inside each entry of c the filter aims to stay."""
        return self._core.settings()[2]

    def set_tightening(self, amounts: ArrayLike | None) -> None:
        """Replaces the tightening. `None` returns to the model's own."""
        self._core.set_tightening(amounts)

    def dynamics(self, x: ArrayLike, u: ArrayLike) -> Array:
        """The rate of the state."""
        return self._core.dynamics(x, u)

    def prestabilizer(self, x: ArrayLike, v: ArrayLike = ()) -> Array:
        """The backup law's input, not clipped to its limits."""
        return self._core.laws(x, v)[0]

    def constraints(self, x: ArrayLike, v: ArrayLike = ()) -> Array:
        """c(x, v): each entry is at least zero where its constraint holds."""
        return self._core.laws(x, v)[1]

    def constraint_names(self) -> list[str]:
        """The names of those entries."""
        return list(self._program.report.constraints)

    def equilibrium(self, v: ArrayLike = ()) -> tuple[Array, Array]:
        """The state and the input at rest."""
        x, u = self._core.equilibrium(v)
        return x, u

    def sensitivities(self, x: ArrayLike, v: ArrayLike, tau: float) -> Flow:
        """The backup flow after `tau` seconds, and its derivatives."""
        phi, sx, sv = self._core.sensitivities(x, v, tau)
        return Flow(phi, sx.reshape(phi.size, phi.size), sv.reshape(phi.size, sv.size // phi.size))

    def simulate(self, scenario: str | None = None, *, seed: int = 0, plane: tuple[str, str] | None = None) -> Run:
        """Runs one of the model's scenarios on a new filter with these params and this tightening.

        The scenario's own events still change the params, and only they give points. `plane` draws paths.
        """
        filtered, alone, svg = self._program.machine.simulate(self._renewed(), scenario, seed, plane)
        return Run.of(filtered, svg, Run.of(alone, svg, None))

    def copy(self) -> "Filter":
        """An independent filter in the same state."""
        return Filter(self._program, self._core.copy())

    __copy__ = copy

    def __deepcopy__(self, _known: dict[int, Any]) -> "Filter":
        return self.copy()

    def __reduce__(self) -> tuple[Callable[..., "Filter"], tuple[Any, ...]]:
        program, (_, params, tightening) = self._program, self._core.settings()
        fresh = program.machine.filter()
        fresh.set_params(params.tolist(), None)
        own = None if (fresh.settings()[2] == tightening).all() else tightening.tolist()
        return _restore, (*identify(program), self._core.memory(), self.params(), own, self._all_points())

    def __repr__(self) -> str:
        return f"<Filter {self._program.report.name}, {self._program.recipe.precision}, v = {self.reference()}>"


def _restore(
    recipe: Recipe,
    fingerprint: int,
    memory: bytes,
    params: dict[str, ArrayLike],
    tightening: list[float] | None,
    points: dict[str, tuple[Array, float]] | None = None,
) -> Filter:
    restored = Filter(rebuild(recipe, fingerprint))
    if restored._program.fingerprint == fingerprint:
        restored._core.restore(memory)
        return restored
    restored.set_params(params)
    restored.set_tightening(tightening)
    for name, (rows, age) in (points or {}).items():
        restored.set_points(name, rows, age=age)
    message = "this filter was stored from another build: it has its params and tightening, and needs `start` again"
    warnings.warn(message, stacklevel=2)
    return restored
