"""The DFKI recordings of a real pendulum and double pendulum, and how well a fit predicts one."""

import os
from pathlib import Path

import numpy as np
from scipy.signal import savgol_filter

from mpr_ros import load_scenario
from mpr_ros.commissioning.identification.equation import Equations
from mpr_ros.commissioning.identification.identify import Analysis
from mpr_ros.commissioning.recordings.recording import read_recordings
from mpr_ros.commissioning.recordings.series import Sources
from mpr_ros.model.joints import Joint
from support.recordings import efforts, inertias

REFERENCE = {
    "swing_up": {"inertia": 0.192, "gravity_torque": 3.67, "coulomb_friction": 0.16},
    "pushed": {"inertia": 0.188, "gravity_torque": 3.63, "coulomb_friction": 0.14},
}
"""From an independent robust regression, over 0.4 s windows."""
MISSING = "MPR_RECORDINGS does not name a folder with swing_up.csv and pushed.csv"
HORIZON = 0.5
LAB = {"a": 0.135, "b": 0.0333, "c": 0.0267, "G₁": 3.42, "G₂": 1.09}
"""The double pendulum's, with M₁₁ = a + 2b·cos q₂, M₂₂ = c, G₁·sin q₁ and G₂·sin(q₁ + q₂)."""


def read_recording(path, joint, sources=None, **options):
    """Read the recording of one driven, revolute joint."""
    return read_recordings(path, [Joint(joint)], [0], sources, **options)[0]


def find(name):
    """Return a recording's path, or None."""
    folder = os.environ.get("MPR_RECORDINGS")
    return path if folder and (path := Path(folder, f"{name}.csv")).is_file() else None


def read(name):
    return read_recording(find(name), "joint")


def prediction_error(fit, recording, left_out):
    """Return the RMS error of the angle after `HORIZON` seconds, and the RMS distance moved.

    Each prediction starts from the recorded angle and speed, and is driven by the recorded torque
    alone. One starts every 0.1 s at which the joint moves, away from the stretches `left_out`.
    """
    time, angle = recording.position_times, recording.position
    step = float(np.median(np.diff(time)))
    window, count = 2 * round(0.075 / step) + 1, round(HORIZON / step)
    smooth, speed = (savgol_filter(angle, window, 3, deriv=k, delta=step) for k in (0, 1))
    starts = np.arange(window, len(time) - count, round(0.1 / step))
    starts = starts[np.abs(speed[starts]) > 0.5]
    for start, end in left_out:
        starts = starts[(time[starts] > end) | (time[starts] + HORIZON < start)]
    torque = np.interp(time - fit.delay, recording.command_times, recording.command)
    q, v = smooth[starts], speed[starts]
    for k in range(count):
        q = q + v * step / 2
        friction = fit.friction * v + fit.coulomb_friction * np.sign(v)
        net = torque[starts + k] - friction - fit.gravity_torque * np.sin(q - fit.offset)
        v = v + net / fit.inertia * step
        q = q + v * step / 2
    ends = angle[starts + count]
    return tuple(float(np.sqrt(np.mean(d**2))) for d in (q - ends, ends - angle[starts]))


def analyse_double(name, torque="tau_meas"):
    """Return the analysis of a recording of the double pendulum, from its own poor URDF."""
    log = find(f"double_pendulum/{name}")
    scenario = load_scenario(log.with_name("double_pendulum.urdf"))
    sources = Sources(position="pos_meas1,pos_meas2", command=f"{torque}1,{torque}2")
    return Analysis(read_recordings(log, scenario.model.joints, [0, 1], sources), scenario)


def as_the_lab(mechanism):
    """Return the values that `LAB` has."""
    stretched, folded = (inertias(mechanism, [0, elbow]) for elbow in (0, np.pi))
    both, forearm = efforts(mechanism, [np.pi / 2, 0])
    a, b = (stretched + folded)[0, 0] / 2, (stretched - folded)[0, 0] / 4
    return dict(zip(LAB, (a, b, stretched[1, 1], both - forearm, forearm), strict=True))


def torque_error(analysis, other):
    """Return the RMS error of a fit's torques along another's recording, over their RMS."""
    values, windows = analysis.solution.values, other.solution.equations.windows
    equations = Equations(analysis.solution.equations.unknowns, windows, values)
    torque = np.concatenate([one.torque(values[-1]) for one in windows])
    needed = np.vstack(equations.terms) @ equations.coefficients(values)[0]
    return float(np.linalg.norm(needed - torque) / np.linalg.norm(torque))
