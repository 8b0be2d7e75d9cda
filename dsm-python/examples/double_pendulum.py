"""Derives a double pendulum by Lagrange's method in SymPy, and keeps its tip below a ceiling under random torques."""

import numpy as np
import sympy
from sympy.physics.mechanics import dynamicsymbols

import dsm_filter
from dsm_filter.sympy import model_text

# The height of the ceiling over the shoulder, in m. The tip hangs at -1.
CEILING = -0.3
MOST_TORQUE = 12.0
PERIOD = 0.005


def model() -> str:
    t = dynamicsymbols._t
    q, torque = sympy.Matrix(dynamicsymbols("q1 q2")), sympy.Matrix(sympy.symbols("shoulder elbow"))
    goal, (mass, length, gravity) = sympy.Matrix(sympy.symbols("goal1 goal2")), sympy.symbols("m l g")
    dq = q.diff(t)

    knee = length * sympy.Matrix([sympy.sin(q[0]), -sympy.cos(q[0])])
    tip = knee + length * sympy.Matrix([sympy.sin(q[0] + q[1]), -sympy.cos(q[0] + q[1])])
    lagrangian = sum(mass * (bob.diff(t).dot(bob.diff(t)) / 2 - gravity * bob[1]) for bob in (knee, tip))
    momentum = sympy.Matrix([lagrangian]).jacobian(dq).T
    inertia = sympy.simplify(momentum.jacobian(dq))
    load = sympy.simplify(momentum.jacobian(q) * dq - sympy.Matrix([lagrangian]).jacobian(q).T)

    return model_text(
        "DoublePendulum",
        consts={mass: 1.0, length: 0.5, gravity: 9.81},
        states=[*q, *dq],
        inputs=dict.fromkeys(torque, (-MOST_TORQUE, MOST_TORQUE)),
        references=dict.fromkeys(goal, (-2, 2)),
        dynamics=[*dq, *(torque - load)],
        mass_matrix=inertia,
        equilibrium=[*goal, 0, 0, *load],
        prestabilizer=load + inertia * (25 * (goal - q) - 10 * dq),
        constraints={"ceiling": tip[1] <= CEILING, "speed1": abs(dq[0]) <= 4, "speed2": abs(dq[1]) <= 4},
        settings={"period": PERIOD},
    )


def highest_tip(f: dsm_filter.Filter, *, filtered: bool) -> float:
    """Over ten seconds of torques that change twice a second."""
    rng, x, highest = np.random.default_rng(0), np.zeros(4), -1.0
    f.start(x)
    for wanted in np.repeat(rng.uniform(-MOST_TORQUE, MOST_TORQUE, (20, 2)), 100, axis=0):
        u = f.step(x, wanted).u if filtered else wanted
        x = x + PERIOD * f.dynamics(x + PERIOD / 2 * f.dynamics(x, u), u)
        highest = max(highest, -0.5 * (np.cos(x[0]) + np.cos(x[0] + x[1])))
    return highest


if __name__ == "__main__":
    pendulum = dsm_filter.loads(model())
    alone, held = (highest_tip(pendulum, filtered=filtered) for filtered in (False, True))
    print(f"the ceiling is at {CEILING} m; the tip reaches {alone:.3f} m alone, and {held:.3f} m with the filter")
    raise SystemExit(not held <= CEILING < alone)
