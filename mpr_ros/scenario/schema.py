"""Every parameter of a scenario: the one source of the files' keys, the nodes' and the docs'."""

import math
from dataclasses import dataclass
from typing import Any

from mpr_ros import limits
from mpr_ros.scenario.kinds import (
    Kind,
    choice,
    flag,
    flags,
    integer,
    integers,
    names,
    number,
    numbers,
    text,
)

FORMAT_VERSION = 1

OPEN_GROUPS = {
    "model_parameters.": "Keyword arguments of the function that `model` names. Numbers are live.",
    "simulator.model_parameters.": "The same, where the simulated plant differs from the model.",
}
"""Prefixes under which the keys are the model's own."""

ROS_OWN = ("qos_overrides.", "start_type_description_service")
"""Prefixes of the parameters that ROS gives every node."""


@dataclass(frozen=True)
class Parameter:
    """One key. Only a `live` one can change while a node runs.

    A default of None is "not set": whatever uses the key then chooses a value to suit the plant.
    A default in seconds or hertz is multiplied by the plant's `slowness` to the power `time`.
    """

    name: str
    kind: Kind
    default: Any
    doc: str
    live: bool = False
    time: int = 0


_P = Parameter
_ANY, _BOUNDS = numbers(), numbers(inf=True)
_POSITIVE, _NOT_NEGATIVE = number(above=0), number(least=0)
_POSITIVES, _NOT_NEGATIVES = numbers(above=0), numbers(least=0)
_INDICES = integers(0, limits.MAX_STATES, limits.MAX_STATES)

SECTIONS: dict[str, list[Parameter]] = {
    "Model": [
        _P("format_version", integer(1, FORMAT_VERSION), FORMAT_VERSION, "Version of this file's format."),
        _P("chosen", names(), [], "What `mpr identify` chose, as `key=value`. Given this file, it chooses again each that still has that value."),
        _P("model", text(), "", "A shipped plant, or your own as a `.urdf` or `.xacro` file, or as `file.py`, `package.module` or either with `:function`."),
        _P("period", _NOT_NEGATIVE, 0.0, "Control period in seconds, given to the model as `dt`. 0 keeps the model's own."),
        _P("initial_state", _ANY, [], "Where a simulated plant starts. Empty is the operating point."),
        _P("initial_exosignal", _ANY, [], "w at time zero, which sets the signal's size and phase. Empty is its rest point.", live=True),
    ],
    "Cost": [
        _P("degree", integer(1, limits.MAX_DEGREE), 3, "Degree of the terminal feedback. The terminal cost has one more."),
        _P("weights.output", _NOT_NEGATIVES, [1.0], "Weight on y(t)².", live=True),
        _P("weights.ahead", _NOT_NEGATIVES, [1.0], "Weight on y(t+r)², where r is the relative degree.", live=True),
        _P("weights.input", _NOT_NEGATIVES, [0.0], "Weight on (u - alpha(w))². More is gentler.", live=True),
        _P("weights.state", _NOT_NEGATIVES, [0.0], "Weight on (x - theta(w))².", live=True),
        _P("terminal.file", text(), "", "The coefficient file that `mpr design` writes. Empty is NAME.terminal.yaml beside NAME.yaml."),
        _P("terminal.manifold", choice("auto", "exact", "series"), "auto", "Whether the design is exact for the signal, or the paper's power series. Auto is exact, except for the models `paper` and `linear`."),
        _P("terminal.signal", _ANY, [], "A w whose signal is the largest that the design is exact for. Empty is `initial_exosignal`."),
        _P("terminal.constraint", flag(), False, "Whether the prediction must end in the terminal set."),
        _P("terminal.input", choice("feedback", "best"), "feedback", "The input under which the cost must decrease in the terminal set."),
        _P("terminal.tolerance", _NOT_NEGATIVE, None, "The rise of the terminal cost in one step that the terminal set tolerates. If not set, 0.001, or a hundredth of the cost at which the feedback stops working if that is less."),
    ],
    "Program": [
        _P("law", choice("mpr", "polynomial", "excitation"), "mpr", "The regulator, the terminal feedback alone, or a motion for identification. That is in open loop, unless the model is a URDF."),
        _P("horizon", integer(1, limits.MAX_HORIZON), 4, "Steps that the regulator plans ahead.", live=True),
        _P("u_min", _BOUNDS, [-math.inf], "Lower input bounds.", live=True),
        _P("u_max", _BOUNDS, [math.inf], "Upper input bounds.", live=True),
        _P("u_ceiling", numbers(least=0, inf=True), [math.inf], "The largest size to which a live change may widen the input bounds."),
        _P("x_min", _BOUNDS, [-math.inf], "Lower state bounds that the regulator plans for."),
        _P("x_max", _BOUNDS, [math.inf], "Upper state bounds that the regulator plans for."),
        _P("constraints.soft", flag(), False, "Penalise violations of the state bounds, the model's g and the terminal set, instead of forbidding them."),
        _P("constraints.penalty", _POSITIVE, 1e3, "Weight on squared violations of soft constraints."),
        _P("constraints.margin", _NOT_NEGATIVE, None, "An unavoidable violation of hard constraints up to this size is not a failure. If not set, 0.05, or a fifth of the constraint's own size if that is less."),
        _P("solver.name", choice("gauss_newton", "ipopt"), "gauss_newton", "The fast solver, or the reference."),
        _P("solver.tolerance", _POSITIVE, 1e-8, "Convergence tolerance."),
        _P("solver.max_iterations", integer(1, 1_000_000), 200, "Iterations after which a solve has failed."),
        _P("solver.time_budget", _NOT_NEGATIVE, 0.8, "The part of the period that a solve may take in real time. 0 is no limit."),
        _P("solver.fallback", flag(), True, "Whether to try IPOPT when Gauss-Newton does not converge."),
        _P("solver.global_search", flag(), True, "Whether to search for a way out, such as a swing-up, when the regulator is stuck at a bound."),
        _P("solver.compile", flag(), True, "Whether to compile the solver, where there is a C compiler."),
    ],
    "Reference": [
        _P("reference.enabled", flag(), False, "Follow the `reference` topic instead of the exosystem. The terminal cost is then that of a constant w."),
        _P("reference.file", text(), "", "A CSV file of time and one column for each output, followed from the start of regulation."),
        _P("reference.blend", _NOT_NEGATIVE, 0.5, "Seconds over which a new reference fades in.", time=1),
    ],
    "Rig": [
        _P("joints.names", names(), [], "The joints in `joint_states`; the state is their positions, then their velocities. Empty uses the `state` topic. A URDF's other joints are locked."),
        _P("joints.driven", names(), [], "The joint that each input drives. Empty is what the model says, or else the first ones."),
        _P("joints.sign", _ANY, [1.0], "1, or -1 where the rig's joint turns the other way. It applies to the command too."),
        _P("joints.offset", _ANY, [0.0], "The rig's position where the model's is zero."),
        _P("joints.gear_ratio", _POSITIVES, [1.0], "Turns of the encoder for one of the joint, or its units for a metre. It scales positions and velocities, and not the command."),
        _P("joints.torque_constant", _ANY, [1.0], "Input for one unit of command, such as N·m/A, at the joint. Negative if the motor opposes the encoder."),
        _P("joints.wrap", flags(), [False], "Whether positions are angles that may wrap, or start whole turns away."),
        _P("delay", _NOT_NEGATIVE, 0.0, "Seconds from sending a command to its taking effect."),
        _P("friction_feedforward", _NOT_NEGATIVES, [0.0], "Dry friction at each driven joint, in input units, which the plan makes up for in the direction of the wanted motion.", live=True),
        _P("clock_tolerance", _NOT_NEGATIVE, 0.02, "Seconds by which stamps may steadily lag and be believed. More is taken for an offset clock."),
        _P("trigger", choice("timer", "state"), "timer", "Step on a timer, or when a state arrives, which has the least latency."),
        _P("autostart", flag(), True, "Whether the controller activates itself."),
        _P("status_period", _NOT_NEGATIVE, 0.0, "Seconds between the controller's status lines. 0 is none, since a terminal that blocks would stall it."),
        _P("use_sim_time", flag(), False, "Whether time is that of `/clock`, which the simulator node then drives."),
    ],
    "Safety": [
        _P("state_timeout", _NOT_NEGATIVE, 0.0, "Seconds after which a state is stale and the command is zero. 0 is three periods, and at least 0.1 s."),
        _P("wait_for_guard", flag(), False, "Whether the controller starts only once a guard listens to its commands. rig.launch.py sets it."),
        _P("latch_faults", flag(), False, "Whether a stale state also latches until a reset."),
        _P("slew_limit", numbers(above=0, inf=True), [math.inf], "Fastest change of the input, per second.", live=True),
        _P("envelope.min", _BOUNDS, [-math.inf], "A state below this latches a fault."),
        _P("envelope.max", _BOUNDS, [math.inf], "A state above this latches a fault."),
        _P("max_failures", integer(1, 1_000_000_000), 10, "Failed solves in a row that latch a fault."),
        _P("plausibility.enabled", flag(), True, "Whether to reject outliers, and latch when the readings jump or stop answering the commands."),
        _P("plausibility.false_alarms", number(above=0, most=1), 1e-3, "Stops of a sound rig in an hour that the check's threshold allows for. More finds faults sooner."),
    ],
    "Estimator": [
        _P("estimator.enabled", flag(), False, "Estimate the state and the disturbances. It is on where the model has `measure`, or where more is to be estimated or a state is hidden."),
        _P("estimator.exosignal", flag(), False, "Estimate w, and use whichever entries arrive as measurements. It is on where the simulator hides some, or a parameter of the exosystem is estimated."),
        _P("estimator.parameters", names(), [], "Numeric `model_parameters` to estimate while running, such as a frequency."),
        _P("estimator.harmonics", integers(1, 1000, 16), [], "Multiples of the signal's frequency in each input's disturbance, besides a constant.", live=True),
        _P("estimator.measurement_noise", _POSITIVES, None, "Standard deviation of each reading: the state's, or those of `measure`, or with joints both. The plausibility check uses it too. If not set, a thousandth of its size.", live=True),
        _P("estimator.input_noise", _POSITIVES, None, "White noise on the input, in its units times √s. More trusts the model less. If not set, this and the other noises suit the plant's own scales.", live=True),
        _P("estimator.drift", _NOT_NEGATIVES, None, "How fast each input's disturbance changes, in input units over √s. 0 estimates none, on states either.", live=True),
        _P("estimator.state_drift", _NOT_NEGATIVE, None, "The same for the disturbances on states, as a multiple of `estimator.drift`, each in proportion to its size. If not set 1, or 0.02 with passive joints or other slow zero dynamics.", live=True),
        _P("estimator.exosignal_noise", _POSITIVES, None, "Standard deviation of each entry of `exosignal`, where w is estimated.", live=True),
        _P("estimator.exosignal_drift", _NOT_NEGATIVES, None, "How fast each entry of w strays from the exosystem, in its units over √s. It is taken six times for a signal of which nothing is published.", live=True),
        _P("estimator.parameter_drift", _NOT_NEGATIVES, None, "How fast each estimated parameter changes, in its units over √s.", live=True),
        _P("estimator.limit", numbers(least=0, inf=True), [math.inf], "Largest size of each coefficient of the disturbance.", live=True),
    ],
    "Live changes": [
        _P("live.ramp", _POSITIVE, 2.0, "Seconds over which a retuned controller takes over, and a signal goes to a new size or frequency.", time=1),
        _P("live.folder", text(), "", "Where `~/save` writes. Empty is the folder that the node was started in."),
    ],
    "Excitation": [
        _P("excitation.amplitude", _NOT_NEGATIVES, [0.0], "The input that the excitation never exceeds. With a URDF, what it may plan to add to the input that holds the pose; 0 is then half of what the bounds leave."),
        _P("excitation.range", _NOT_NEGATIVES, [0.0], "With a URDF, how far each joint may be planned to move from the pose. 0 is 0.8 rad, or a quarter of a prismatic joint's travel. It is never over half the way to a limit."),
        _P("excitation.frequencies", _POSITIVES, [0.13, 0.37, 1.9, 3.7], "Its sines, in Hz. Keep them away from the rig's resonance.", time=-1),
        _P("excitation.duration", _POSITIVE, 30.0, "Its length in seconds. The command is zero after it, but a URDF's pose is still held.", time=1),
    ],
    "Simulator": [
        _P("simulator.duration", _NOT_NEGATIVE, 0.0, "Seconds that `mpr simulate` and `mpr demo` run. 0 is 200 periods."),
        _P("simulator.samples_per_period", integer(1, 1000), 10, "States published in each control period."),
        _P("simulator.speed", _POSITIVE, 1.0, "With `use_sim_time`, how many times faster than real time it may run."),
        _P("simulator.wait_for_command", flag(), False, "Whether the plant stands still until the first command."),
        _P("simulator.publish_exosignal", flag(), True, "Whether it publishes `exosignal`. Turn it off where another node does."),
        _P("simulator.delay", _NOT_NEGATIVE, 0.0, "Seconds from receiving a command to applying it."),
        _P("simulator.coulomb_friction", _NOT_NEGATIVES, [0.0], "Dry friction at each driven joint, in input units."),
        _P("simulator.passive_friction", _NOT_NEGATIVES, [0.0], "Dry friction at each joint that has no input."),
        _P("simulator.drive_gain", _POSITIVES, [1.0], "The part of each command that the drive gives."),
        _P("simulator.encoder_counts", integer(0, 2**32), 0, "Counts of every encoder in a turn, or in a metre of a prismatic joint. 0 is exact positions."),
        _P("simulator.encoder_step", _NOT_NEGATIVES, [0.0], "The size of one count, in each joint's own unit. 0 leaves it to `simulator.encoder_counts`."),
        _P("simulator.publish_velocity", flag(), True, "Whether `joint_states` has velocities."),
        _P("simulator.hidden_state", _INDICES, [], "Entries of the state, from 0, that it publishes as NaN."),
        _P("simulator.hidden_exosignal", _INDICES, [], "The same for w, also in `mpr exosignal`. `initial_exosignal` then tells the controller only the signal's size."),
        _P("simulator.measurement_noise", _NOT_NEGATIVES, [0.0], "Standard deviation of the Gaussian noise on each reading, before an encoder rounds it."),
        _P("simulator.message_loss", number(least=0, most=1), 0.0, "The part of states and commands that is lost."),
        _P("simulator.seed", integer(0, 2**32), 0, "Seed of the noise and the message loss."),
    ],
}  # fmt: skip

SCHEMA = {parameter.name: parameter for section in SECTIONS.values() for parameter in section}
