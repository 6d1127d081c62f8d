# A motor-driven pendulum with an encoder, hanging at angle 0. docs/rig.md goes from wiring to first
# swing.
/**:
  ros__parameters:
    # Version of this file's format.
    format_version: 1
    # A shipped plant, or your own as `file.py`, `package.module` or either with `:function`.
    model: "rig"
    # About the pivot, in kg·m²: 0.5 kg at 0.3 m.
    model_parameters.inertia: 0.045
    # The torque that holds it level, in N·m.
    model_parameters.gravity_torque: 1.4715
    # Viscous friction, in N·m·s/rad.
    model_parameters.friction: 0.0225
    # Of the reference, in Hz.
    model_parameters.frequency: 0.5
    # Control period in seconds.
    period: 0.01
    # Where a simulated plant starts.
    initial_state: [0.0, 0.0]
    # w at time zero: the reference is its first entry, and its length is the amplitude in rad.
    initial_exosignal: [0.8, 0.0]
    # Degree of the terminal feedback. The terminal cost has one more.
    degree: 5
    # Weight on y(t)².
    weights.output: 1.0
    # Weight on y(t+r)², where r is the relative degree.
    weights.ahead: 0.0
    # Weight on (u - alpha(w))². More is gentler.
    weights.input: 0.03
    # Weight on (x - theta(w))².
    weights.state: 0.0
    # The coefficient file. Run `mpr design` after changing the model, the degree or the weights.
    terminal.file: "rig.terminal.yaml"
    # Steps that the regulator plans ahead.
    horizon: 20
    # Lower input bounds.
    u_min: -2.0
    # Upper input bounds.
    u_max: 2.0
    # The joints in `joint_states`; the state is their positions, then their velocities.
    joints.names: ["pendulum_joint"]
    # 1, or -1 where the rig's joint turns the other way. It applies to the command too.
    joints.sign: 1.0
    # The rig's position where the model's is zero.
    joints.offset: 0.0
    # Input for one unit of command, such as N·m/A. Negative if the motor opposes the encoder.
    joints.torque_constant: 1.0
    # Whether positions are angles that may wrap, or start whole turns away.
    joints.wrap: true
    # Seconds from sending a command to its taking effect.
    delay: 0.01
    # Whether the controller activates itself. rig.launch.py turns this off.
    autostart: true
    # Seconds after which a state is stale and the command is zero.
    state_timeout: 0.1
    # Whether a stale state also latches until a reset.
    latch_faults: false
    # An angle or speed below this latches a fault.
    envelope.min: [-2.0, -15.0]
    # An angle or speed above this latches a fault.
    envelope.max: [2.0, 15.0]
    # Failed solves in a row that latch a fault.
    max_failures: 10
    # Estimate the state and an input disturbance. Needed where velocity is not measured.
    estimator.enabled: true
    # Multiples of the signal's frequency in the disturbance, besides a constant.
    estimator.harmonics: [1, 3, 5]
    # Standard deviation of the angle's measurement, and of the velocity's where there is one.
    estimator.measurement_noise: [0.0005, 0.2]
    # White noise on the input, in its units times √s. More trusts the model less.
    estimator.input_noise: 0.005
    # How fast the disturbance changes, in input units over √s. 0 estimates none.
    estimator.drift: 0.009
    # Largest size of each coefficient of the disturbance.
    estimator.limit: 0.5
    # The input that the excitation never exceeds.
    excitation.amplitude: 0.8
    # Seconds that `mpr simulate` and `mpr demo` run.
    simulator.duration: 20.0
    # States published in each control period.
    simulator.samples_per_period: 2
    # Seconds from receiving a command to applying it.
    simulator.delay: 0.01
    # Dry friction at each driven joint, in input units.
    simulator.coulomb_friction: 0.02
    # Encoder counts in a turn. 0 is exact positions.
    simulator.encoder_counts: 4096
    # Whether `joint_states` has velocities.
    simulator.publish_velocity: false
    # The simulated pendulum has 20% more mass than the model.
    simulator.model_parameters.inertia: 0.054
    # Likewise.
    simulator.model_parameters.gravity_torque: 1.7658
