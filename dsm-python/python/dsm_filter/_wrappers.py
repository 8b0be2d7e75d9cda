"""What the wrappers between a filter and its environment do to a step."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import gymnasium
import numpy as np

Env = gymnasium.Env[Any, Any]
# Values that agree to this share differ only by a change of their type.
SAME = 1e-6


class PlantStep(NamedTuple):
    """One step of the innermost environment."""

    action: Any
    observation: Any


def time_step(env: Env) -> float | None:
    """That of the innermost environment. MuJoCo's and the pendulum call it `dt`, and the cart-pole `tau`."""
    found = (getattr(env.unwrapped, name, None) for name in ("dt", "tau"))
    return next((float(step) for step in found if isinstance(step, int | float | np.floating)), None)


def stated_repeats(env: Env) -> int:
    """The steps that one action lasts for, as far as Gymnasium's own wrappers tell."""
    repeats = 1
    while isinstance(env, gymnasium.Wrapper):
        if isinstance(env, gymnasium.wrappers.MaxAndSkipObservation):
            repeats *= env._skip
        # Older versions of Gymnasium lack this one.
        elif type(env).__name__ == "RepeatAction":
            repeats *= vars(env).get("num_repeats", 1)
        env = env.env
    return repeats


@contextmanager
def plant_steps(env: Env) -> Iterator[list[PlantStep]]:
    """Lists the steps that reach the innermost environment, whatever wrappers lie above it."""
    steps: list[PlantStep] = []
    own, step = vars(env.unwrapped), env.unwrapped.step

    def recorded(action: Any) -> Any:
        given, result = np.array(action), step(action)
        # A wrapper may change an array in place.
        steps.append(PlantStep(given, result[0].copy() if isinstance(result[0], np.ndarray) else result[0]))
        return result

    before = own.get("step")
    own["step"] = recorded
    try:
        yield steps
    finally:
        if before is None:
            del own["step"]
        else:
            own["step"] = before


def differ(a: Any, b: Any) -> bool:
    """Whether two arrays of one size hold different numbers."""
    a, b = np.ravel(a), np.ravel(b)
    return a.size == b.size and not np.allclose(a, b, rtol=SAME, atol=0, equal_nan=True)


def changes_state(state: Callable[[Any], Any], observation: Any, x: Any) -> bool:
    """Whether `state` makes another `x` of the innermost `observation`. If it cannot read that, it knows the wrappers."""
    try:
        return differ(np.array(state(observation), dtype=float), x)
    except (AttributeError, LookupError, TypeError, ValueError):
        return False
