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

__all__ = ["SafetyFilter"]
# A time step within this share of the period is the period.
SAME_PERIOD = 1e-6


def _time_step(env: gymnasium.Env[Any, Any]) -> float | None:
    """MuJoCo's environments and the pendulum call it `dt`, and the cart-pole `tau`."""
    found = (getattr(env.unwrapped, name, None) for name in ("dt", "tau"))
    return next((float(step) for step in found if isinstance(step, int | float | np.floating)), None)


class SafetyFilter(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Starts its own copy of a filter at each reset, and applies what that makes of each action.

    The action is the model's u. `info` gets `status`, `limit`, `margin`, `uncertainty_used` and `applied_action`.
    `state` makes x of an observation, and `target` the target of v, which is else left free.
    `dt` is the time step of an environment that does not tell it, or that a wrapper has changed.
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
    ) -> None:
        record: Callable[..., None] = gymnasium.utils.RecordConstructorArgs.__init__
        record(self, filter=filter.copy(), state=state, target=target, dt=dt, resets=resets, _disable_deepcopy=True)
        gymnasium.Wrapper.__init__(self, env)
        space, inputs, period = env.action_space, filter.report().inputs, filter.period()
        if not isinstance(space, Box) or space.low.size != len(inputs) or not np.issubdtype(space.dtype, np.floating):
            raise ValueError(f"the actions must be a Box of {len(inputs)} floats ({', '.join(inputs)}), not {space}")
        dt = _time_step(env) if dt is None else dt
        if dt is None:
            warnings.warn(f"the environment tells no time step; it must be the period, {period} s", stacklevel=2)
        elif not math.isclose(dt, period, rel_tol=SAME_PERIOD):
            raise ValueError(f"the environment's time step is {dt} s, but the model's period is {period} s")
        if resets < 1:
            raise ValueError(f"`resets` must be at least 1, not {resets}")
        self.filter, self._space = filter.copy(), space
        self._state, self._target, self._resets = state, target, resets
        # Copies, since a caller may change the observation that it was given.
        self._seen: tuple[Array, Array | None] | None = None

    def _see(self, observation: Any) -> Array:
        target = self._target(observation) if callable(self._target) else self._target
        x = np.array(self._state(observation) if self._state else observation)
        self._seen = x, None if target is None else np.array(target)
        return x

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        attempt = 1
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
        observation, reward, terminated, truncated, info = self.env.step(applied.copy())
        self._see(observation)
        own = {"status": out.status, "limit": out.limit, "margin": out.margin, "applied_action": applied}
        return observation, reward, terminated, truncated, {**info, **own, "uncertainty_used": out.uncertainty_used}
