"""The arming conditions: when the loop does so badly that a fault is worth testing for.

They are thresholds of ours on the tracking error, taken into the states' units as e = |H⁺·y|, and
on the time that the inputs spend at their bounds.
"""

import math

import casadi as ca
import numpy as np

from mpr_ros.loop.faults.uncertainty import Uncertainty
from mpr_ros.loop.supervisor import Limits
from mpr_ros.model.functions import Numeric, jacobians
from mpr_ros.model.model import Model
from mpr_ros.values import Array

_LOST_JOINT = 0.1
"""A joint within this part of its scale of its reference may merely be stuck in its friction."""
_CHATTER = 0.045
"""Seconds for which noise alone may keep an input at a bound."""


class ArmingConditions:
    """Measures the output's error in the states that make it, against the signal and the noise.

    A signal that is only estimated counts as no smaller than its uncertainty.

    Attributes:
        last_off_track: When the error was last beyond an eighth of the largest signal so far and
            beyond what friction explains, or else beyond noise with an input staying at a bound.
        has_tracked: Whether it has ever gone a while without that.
        last_error_spike: When the error was last several times its usual size.
        last_saturated: For each input, when it was last at a bound.
        last_unsaturated: When no input was last at a bound.
        stuck_at_bound: Whether it has lately spent most of its time far away at a bound.
    """

    def __init__(self, model: Model, uncertainty: Uncertainty | None) -> None:
        x, u, w = model.h.sx_in()
        linear = model.linear
        to_state = ca.DM(np.linalg.pinv(linear.H))
        noise = uncertainty.noise if uncertainty else np.zeros(model.nx)
        unsure = uncertainty.signal[: model.nw] if uncertainty else np.zeros(model.nw)
        if uncertainty and not model.states_read:
            slopes = jacobians(model.readings, linear.x, linear.u, linear.w)[0]
            noise = np.linalg.norm(np.linalg.pinv(slopes / noise[:, None]), axis=1)
        noise = noise[: model.nx]
        floor, joints = 100 * noise, len(model.joints)
        scales = np.array([joint.scale for joint in model.joints])
        floor[:joints] = np.maximum(20 * noise[:joints], _LOST_JOINT * scales)
        before = ca.SX.sym("size", model.nx)
        error = ca.fabs(to_state @ model.h(x, u, w))
        signal = ca.fabs(to_state @ model.h(linear.x, linear.u, w))
        unknown = ca.fabs(to_state @ ca.jacobian(model.h(x, u, w), w)) @ ca.DM(unsure)
        size = ca.fmax(before, ca.fmax(signal, unknown))
        far = ca.mmax(error > ca.fmax(size / 10, 20 * noise))
        # With no signal to set a scale, a stiff loop's small error cannot be told from a large one.
        lost = ca.mmax((error > ca.fmax(size / 8, floor)) * (size > floor))
        away = ca.mmax((error > floor) * ca.DM((np.arange(model.nx) < joints).astype(float)))
        flags = ca.vertcat(
            far, lost, away * (1 - ca.mmax(size > floor)), ca.mmax(error / (noise + 1e-300))
        )
        results = [ca.densify(part) for part in (size, flags)]
        self._measure = Numeric(ca.Function("arming", [x, u, w, before], results))
        self._memory = max(1.0, 5 * model.dt)
        self._inputs, self._dt = model.nu, model.dt
        self.reset()

    def reset(self) -> None:
        """Start afresh."""
        self._measure.outputs[0][:] = 0.0
        self.last_off_track = self.last_error_spike = self._time = -math.inf
        self.last_saturated = [-math.inf] * self._inputs
        self.last_unsaturated = self._on_track_since = math.inf
        self.has_tracked = self.stuck_at_bound = False
        self._never_at_set_point = True
        self._share_at_bound = self._usual_error = 0.0

    def update(self, time: float, x: Array, u: Array, w: Array, limits: Limits) -> None:
        """Take in the state at `time`, the last command and the signal."""
        measure, at_bound = self._measure, False
        measure(x, u, w, measure.outputs[0])
        # This error is the largest of the states', in standard deviations of their noise.
        far, lost, away, error = measure.outputs[1].tolist()
        # A load can take a joint from its set point, but a sound one has been there first.
        self._never_at_set_point = self._never_at_set_point and away
        lost = lost or self._never_at_set_point
        rows = zip(u.tolist(), limits.u_min.tolist(), limits.u_max.tolist(), strict=True)
        for i, (value, low, high) in enumerate(rows):
            if value <= low + 0.02 * abs(low) or value >= high - 0.02 * abs(high):
                self.last_saturated[i], at_bound = time, True
        self.last_unsaturated = min(self.last_unsaturated, time) if at_bound else time
        if lost or (far and time - self.last_unsaturated > _CHATTER):
            self.last_off_track = time
        on_track = self.last_off_track < time
        self._on_track_since = min(self._on_track_since, time) if on_track else math.inf
        self.has_tracked |= time - self._on_track_since > self._memory
        if error > max(3 * self._usual_error, 10):
            self.last_error_spike = time
        passed = time - self._time if self._time > -math.inf else self._dt
        self._time, weight = time, -math.expm1(-passed / self._memory)
        haste = 1 if error > self._usual_error else 4
        self._usual_error += weight * (error - self._usual_error) * haste
        self._share_at_bound += weight * (far * at_bound - self._share_at_bound)
        self.stuck_at_bound = self._share_at_bound > (0.2 if self.stuck_at_bound else 0.5)
