"""Confirms two proofs of a terminal set with Z3, in exact arithmetic.

The closed loops are written here by hand. Only P and the level come from `dsm check --json`.
"""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import z3

# V is proved to fall outside this share of the radius.
INNERMOST = Fraction(1, 10_000)


@dataclass
class Loop:
    """The offset from rest, its rate, and the ranges of the references and params."""

    offset: list[z3.ArithRef]
    rate: list[z3.ArithRef]
    ranges: list[z3.BoolRef]


def cruise_control() -> Loop:
    gap, speed, following, lead = z3.Reals("gap speed following lead")
    mass, resistance = 1500, 150 + z3.Q(4, 10) * speed * speed
    traction = resistance + mass * (z3.Q(1, 10) * (gap - following) + z3.Q(7, 10) * (lead - speed))
    ranges = [following >= 5, following <= 150, lead >= 5, lead <= 30]
    return Loop([gap - following, speed - lead], [lead - speed, (traction - resistance) / mass], ranges)


def oscillator() -> Loop:
    offset, dx, v, softness = z3.Reals("offset dx v softness")
    x = v + offset
    u = v * v * v / 2 + 2 * (v - x) - 2 * dx
    ranges = [v >= -1, v <= 1, 2 * softness >= 1, softness <= 1]
    return Loop([offset, dx], [dx, u + softness * dx * dx * dx - x * x * x / 2], ranges)


def search(loop: Loop, p: list[list[float]], level: Fraction) -> z3.CheckSatResult:
    """Whether V fails to fall at some state of the level set."""

    def form(left: list[z3.ArithRef], right: list[z3.ArithRef]) -> z3.ArithRef:
        return z3.Sum([z3.RealVal(Fraction(p[i][j])) * a * b for i, a in enumerate(left) for j, b in enumerate(right)])

    solver, lyapunov = z3.SolverFor("QF_NRA"), form(loop.offset, loop.offset)
    solver.set(timeout=600_000)
    solver.add(loop.ranges)
    solver.add(lyapunov <= z3.RealVal(level), lyapunov >= z3.RealVal(level * INNERMOST**2))
    solver.add(form(loop.offset, loop.rate) >= 0)
    return solver.check()


def main(reports: list[str]) -> int:
    loops: list[Callable[[], Loop]] = [cruise_control, oscillator]
    is_confirmed = True
    for loop, text in zip(loops, reports, strict=True):
        report = json.loads(text)
        answer = search(loop(), report["p"], Fraction(report["level"]))
        print(f"{report['name']}, level {report['level']}: a state at which V does not fall is {answer}")
        is_confirmed &= report["is_proved"] and answer == z3.unsat
        if loop is oscillator:
            answer = search(loop(), report["p"], 4 * Fraction(report["level"]))
            print(f"{report['name']}, at four times that level: {answer}")
            is_confirmed &= answer == z3.sat
    return 0 if is_confirmed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
