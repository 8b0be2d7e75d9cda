"""A Gymnasium wrapper that filters each action."""

import math
import warnings
from collections.abc import Callable
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from ._filter import Filter
from ._results import Array, Unsafe
from ._wrappers import PlantStep, changes_state, differ, plant_steps, stated_repeats, time_step

__all__ = ["SafetyFilter"]
# A time step within this share of the period is the period.
SAME_PERIOD = 1e-6


class SafetyFilter(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Starts its own copy of a filter at each reset, and applies what that makes of each action.

    The action is the model's u. `info` gets `status`, `limit`, `margin`, `uncertainty_used` and `applied_action`.
    `state` makes x of an observation, and `target` the target of v, which is else left free.
    `dt` is the time step of an environment that does not tell it, or that a wrapper has changed.
    A wrapper under this one that repeats the action is an error unless the repeats make up a period. One that changes
    the action or the observation gets a warning, unless the model `knows_wrappers` and is written for them.
    An unsafe first state is drawn again, up to `resets` times in all, and then raises `Unsafe`.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        filter: Filter,
        state: Callable[[Any], ArrayLike] | None = None,
        target: ArrayLike | Callable[[Any], ArrayLike] | None = None,
        dt: float | None = None,
        resets: int = 1,
        knows_wrappers: bool = False,
    ) -> None:
        record: Callable[..., None] = gymnasium.utils.RecordConstructorArgs.__init__
        settings = {"state": state, "target": target, "dt": dt, "resets": resets, "knows_wrappers": knows_wrappers}
        record(self, filter=filter.copy(), **settings, _disable_deepcopy=True)
        gymnasium.Wrapper.__init__(self, env)
        space, inputs, period = env.action_space, filter.report().inputs, filter.period()
        if not isinstance(space, Box) or space.low.size != len(inputs) or not np.issubdtype(space.dtype, np.floating):
            raise ValueError(f"the actions must be a Box of {len(inputs)} floats ({', '.join(inputs)}), not {space}")
        own = time_step(env)
        # The steps of the innermost environment that fit in a period.
        self._repeats = max(1, round(period / own)) if own else None
        if dt is None and own is not None:
            dt = own * stated_repeats(env)
        if dt is None:
            warnings.warn(f"the environment tells no time step; it must be the period, {period} s", stacklevel=2)
        elif not math.isclose(dt, period, rel_tol=SAME_PERIOD):
            raise ValueError(f"the environment's time step is {dt} s, but the model's period is {period} s")
        if resets < 1:
            raise ValueError(f"`resets` must be at least 1, not {resets}")
        self.filter, self._space = filter.copy(), space
        self._state, self._target, self._resets = state, target, resets
        self._unwarned = set() if knows_wrappers else {"action", "observation"}
        self._has_ended = False
        # Copies, since a caller may change the observation that it was given.
        self._seen: tuple[Array, Array | None] | None = None

    def _see(self, observation: Any) -> Array:
        target = self._target(observation) if callable(self._target) else self._target
        x = np.array(self._state(observation) if self._state else observation)
        self._seen = x, None if target is None else np.array(target)
        return x

    def _judge_wrappers(self, steps: list[PlantStep], applied: Array, x: Array) -> None:
        """The guarantee needs the plant to get `applied` for one period, and `x` to be its state."""
        if not steps:
            if self._has_ended:
                # A wrapper has begun a new episode in place of the step.
                self.filter.restart(x)
            return
        if self._repeats is not None and len(steps) > self._repeats:
            self._seen = None
            raise ValueError(
                f"a wrapper under SafetyFilter holds each action for {len(steps)} steps, but the model's period is "
                f"{self.filter.period()} s; put that wrapper outside, or give the whole time as the period and as `dt`"
            )
        may_be_too_long = self._repeats is None and len(steps) > 1
        changed = {
            "action": may_be_too_long or any(differ(step.action, applied) for step in steps),
            "observation": changes_state(self._state or np.asarray, steps[-1].observation, x),
        }
        for what in [what for what in changed if changed[what] and what in self._unwarned]:
            self._unwarned.remove(what)
            warnings.warn(
                f"a wrapper under SafetyFilter changes the {what}, so a limit may break; put that wrapper outside, "
                f"or pass `knows_wrappers=True` if the model is written for the changed {what}",
                stacklevel=3,
            )

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        attempt, self._has_ended = 1, False
        while True:
            observation, info = self.env.reset(seed=seed if attempt == 1 else None, options=options)
            x = self._see(observation)
            try:
                # From one reference, so that an episode does not depend on those before it.
                self.filter.restart(x)
                return observation, info
            except Unsafe as unsafe:
                self._seen, attempt = None, attempt + 1
                if attempt > self._resets:
                    unsafe.add_note("the environment began there: narrow its first states, or raise `resets`")
                    raise

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._seen is None:
            raise gymnasium.error.ResetNeeded("call `reset` before `step`")
        x, target = self._seen
        out = self.filter.step(x, np.ravel(action), target)
        applied = out.u.astype(self._space.dtype).reshape(self._space.shape)
        if (applied < self._space.low).any() or (applied > self._space.high).any():
            message = "the model allows inputs outside the action space; if those are clipped, a limit may break"
            warnings.warn(message, stacklevel=2)
        with plant_steps(self.env) as steps:
            observation, reward, terminated, truncated, info = self.env.step(applied.copy())
        self._judge_wrappers(steps, applied, self._see(observation))
        self._has_ended = terminated or truncated
        own = {"status": out.status, "limit": out.limit, "margin": out.margin, "applied_action": applied}
        return observation, reward, terminated, truncated, {**info, **own, "uncertainty_used": out.uncertainty_used}
