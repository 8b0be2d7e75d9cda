"""Random torque policies on an arm in MuJoCo, with the dry friction that its file gives the joints."""

import ctypes
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import mujoco
import numpy as np
from arm import STATUSES, Vector, as_floats

POSES = 200
RUNS = 10
STEPS = 2500
SUBSTEPS = 4
# A policy holds each torque for one of these numbers of steps.
DWELLS = [25, 125, 500, 1250]
# As in tests/cases/robots/friction.dsm.
PERIOD = 0.002
ROTOR = 0.2


class Arm:
    """The file's mechanics, with any gripper locked and nothing but friction to stop the joints."""

    def __init__(self, file: Path, joints: int) -> None:
        robot = ElementTree.parse(file).getroot()
        for link in robot.findall("link"):
            link[:] = link.findall("inertial")
        for joint in robot.findall("joint[@type='revolute']")[joints:]:
            joint.set("type", "fixed")
        limits = robot.findall("joint[@type='revolute']/limit")
        self.lower, self.upper, self.speed, self.effort = (
            np.array([float(limit.attrib[key]) for limit in limits]) for key in ("lower", "upper", "velocity", "effort")
        )
        self.model = mujoco.MjModel.from_xml_string(ElementTree.tostring(robot, encoding="unicode"))
        if self.model.nv != joints or not self.model.dof_frictionloss.all():
            sys.exit("MuJoCo has other joints, or has not taken their friction")
        self.model.opt.timestep, self.model.opt.integrator = PERIOD / SUBSTEPS, mujoco.mjtIntegrator.mjINT_RK4
        self.model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_LIMIT) | int(mujoco.mjtDisableBit.mjDSBL_CONTACT)
        self.model.dof_armature[:] = ROTOR
        self.data = mujoco.MjData(self.model)

    def margins(self) -> Vector:
        """Those of the joints and of their speeds."""
        q, dq = self.data.qpos, self.data.qvel
        return np.array([np.minimum(q - self.lower, self.upper - q).min(), (self.speed - abs(dq)).min()])


def poses(arm: Arm, safety_filter: ctypes.CDLL) -> list[Vector]:
    """Those of `POSES` random ones in which the filter accepts the arm at rest."""
    shares = np.random.default_rng(0).uniform(0.2, 0.8, (POSES, len(arm.lower)))
    drawn = arm.lower + shares * (arm.upper - arm.lower)
    return [q for q in drawn if safety_filter.start(as_floats(np.append(q, 0 * q)))]


def play(arm: Arm, safety_filter: ctypes.CDLL | None, start: Vector, seed: int, statuses: Counter[str]) -> Vector:
    """The least of each kind of margin, and of what the monitor leaves of the declared friction."""
    rng, data, used = np.random.default_rng(seed), arm.data, ctypes.c_float()
    mujoco.mj_resetData(arm.model, data)
    data.qpos[:] = start
    if safety_filter and not safety_filter.start(as_floats(np.append(data.qpos, data.qvel))):
        sys.exit("the filter refused the start")
    least, dwell = np.append(arm.margins(), 1), DWELLS[seed % len(DWELLS)]
    for torque in np.repeat(rng.uniform(-1, 1, (STEPS // dwell, len(arm.effort))), dwell, axis=0):
        u = as_floats(torque * arm.effort)
        if safety_filter:
            x = as_floats(np.append(data.qpos, data.qvel))
            statuses[STATUSES[safety_filter.step(x, u, ctypes.byref(used))]] += 1
        data.qfrc_applied[:] = u
        for _ in range(SUBSTEPS):
            mujoco.mj_step(arm.model, data)
            least = np.minimum(least, np.append(arm.margins(), 1 - used.value))
        if least[:2].min() < 0:
            break
    return least


def main() -> int:
    path, statuses = Path(sys.argv[1]), Counter[str]()
    library = ctypes.CDLL(str(path))
    arm = Arm(path.parent.parent / "friction/arm.urdf", library.joints())
    starts = poses(arm, library)
    print(f"the filter starts in {len(starts)} of {POSES} random poses")
    if len(starts) < RUNS:
        return 1
    alone = np.array([play(arm, None, starts[seed], seed, statuses) for seed in range(RUNS)])
    filtered = np.array([play(arm, library, starts[seed], seed, statuses) for seed in range(RUNS)])
    joints, speeds, unused = filtered.min(axis=0)
    print(f"without the filter, {sum(alone.min(axis=1) >= 0)} of {RUNS} policies keep the limits for {STEPS} steps")
    print(f"with it, {sum(filtered[:, :2].min(axis=1) >= 0)} do: {dict(statuses)}")
    print(f"least margins {joints:.3f} rad and {speeds:.3f} rad/s; the monitor reads at most {1 - unused:.2f}")
    return 0 if filtered.min() >= 0 and statuses["recovering"] == 0 else 1


if __name__ == "__main__":
    sys.exit(main())
