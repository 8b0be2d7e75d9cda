"""Writes the peer's rollout and rows as CasADi-generated C.

usage: generate.py FOLDER full|directional N M L
FOLDER holds model.py. Each Runge-Kutta step is one function, which peer.c calls in a loop.
"""

import os
import sys
from types import ModuleType

import casadi as ca


def functions(model: ModuleType, full: bool, n: int, m: int, l: int) -> list[ca.Function]:
    x, u, v, h = ca.SX.sym("x", n), ca.SX.sym("u", m), ca.SX.sym("v", l), ca.SX.sym("h")
    f, f_pi, path, terminal = (
        ca.vertcat(ca.SX(0, 1), *each(ca, x, u, v))
        for each in (model.dynamics, model.closed_loop, model.path, model.terminal)
    )
    # The columns that the state seeds: all of Sx, or Sx g alone.
    own = n if full else m
    s = ca.SX.sym("s", n, own + l)
    directions = ca.vertcat(s, ca.horzcat(ca.DM(l, own), ca.DM.eye(l)))

    def carried(values: ca.SX) -> ca.SX:
        if full:
            return ca.jacobian(values, ca.vertcat(x, v)) @ directions
        return ca.jtimes(values, ca.vertcat(x, v), directions)

    z = ca.vertcat(x, ca.vec(s))
    field = ca.Function("field", [z, v], [ca.densify(ca.vertcat(f_pi, ca.vec(carried(f_pi))))])
    k1 = field(z, v)
    k2 = field(z + h / 2 * k1, v)
    k3 = field(z + h / 2 * k2, v)
    k4 = field(z + h * k3, v)

    # `fixed` is what the rows need from the start: f and g, or else π.
    g, drift = ca.jacobian(f, u), ca.substitute(f, u, ca.DM.zeros(m))
    pi = ca.vertcat(*model.prestabilizer(ca, x, u, v))
    fixed = ca.SX.sym("fixed", *((n, 1 + m) if full else (m, 1)))

    def rows(name: str, margins: ca.SX) -> ca.Function:
        change = carried(margins)
        if full:
            by_start = change[:, :n] @ fixed
            free, a_u = by_start[:, 0], by_start[:, 1:]
        else:
            a_u = change[:, :m]
            free = ca.jtimes(margins, x, f_pi) - a_u @ fixed
        return build(name, [z, v, fixed], [ca.horzcat(a_u, change[:, own:]).T, margins, free])

    first = ca.horzcat(ca.SX.eye(n) if full else g, ca.SX(n, l))
    return [
        build("peer_start", [x, v], [ca.vertcat(x, ca.vec(first)), ca.horzcat(drift, g) if full else pi]),
        build("peer_step", [z, v, h], [z + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)]),
        rows("peer_path", path),
        rows("peer_terminal", terminal),
    ]


def build(name: str, inputs: list[ca.SX], outputs: list[ca.SX]) -> ca.Function:
    return ca.Function(name, inputs, [ca.densify(output) for output in outputs], {"cse": True})


def main() -> None:
    folder, kind, *dimensions = sys.argv[1:]
    sys.path.insert(0, folder)
    generator = ca.CodeGenerator(f"{kind}.c")
    model = __import__("model")
    for function in functions(model, kind == "full", *map(int, dimensions)):
        generator.add(function)
    generator.generate(folder + os.sep)
    with open(os.path.join(folder, "tuning.h"), "w") as header:
        header.write(f"static const double ETA = {model.ETA}, GAINS[] = {{{', '.join(map(str, model.GAINS))}}};\n")
    print(os.path.dirname(ca.__file__))


if __name__ == "__main__":
    main()
