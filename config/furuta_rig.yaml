# A Furuta pendulum that swings up, and then turns its arm to and fro under the upright rod. Its
# limits and its friction are in the URDF. docs/mechanisms.md does the same for your own.
/**:
  ros__parameters:
    # Version of this file's format.
    format_version: 1
    # The mechanism. Copy this file too if you copy the scenario.
    model: "furuta_rig.urdf"
    # Control period in seconds, given to the model as `dt`. 0 keeps the model's own.
    period: 0.01
    # Where the joints rest, in the URDF's order.
    model_parameters.pose: [0.0, 3.14159]
    # Of the reference, in Hz.
    model_parameters.frequency: 0.4
    # Where a simulated plant starts. Empty is the operating point.
    initial_state: [0.0, 0.0, 0.0, 0.0]
    # w at time zero, which sets the signal's size and phase. Empty is its rest point.
    initial_exosignal: [0.5, 0.0]
    # Weight on (u - alpha(w))². More is gentler.
    weights.input: [1.52]
    # Seconds from sending a command to its taking effect.
    delay: 0.01
    # Estimate the state and an input disturbance. Needed where velocity is not measured.
    estimator.enabled: true
    # Standard deviation of each state's measurement. The plausibility check uses it too, with or
    # without the estimator.
    estimator.measurement_noise: [0.00046, 0.000454, 0.184, 0.182]
    # Largest size of each coefficient of the disturbance.
    estimator.limit: [0.0361]
    # Multiples of the signal's frequency in the disturbance, besides a constant.
    estimator.harmonics: [1, 3, 5]
    # White noise on the input, in its units times √s. More trusts the model less.
    estimator.input_noise: [0.000464]
    # How fast the disturbance changes, in input units over √s. 0 estimates none.
    estimator.drift: [0.000647]
    # Seconds from receiving a command to applying it.
    simulator.delay: 0.01
    # States published in each control period.
    simulator.samples_per_period: 1
    # Seconds that `mpr simulate` and `mpr demo` run. 0 is 200 periods.
    simulator.duration: 20.0
    # Whether `joint_states` has velocities.
    simulator.publish_velocity: false
    # The part of each command that the drive gives.
    simulator.drive_gain: [0.95]
    # Counts of every encoder in a turn, or in a metre of a prismatic joint. 0 is exact positions.
    simulator.encoder_counts: 4096
    # What `mpr identify` chose, as `key=value`. Given this file, it chooses again each that still
    # has that value.
    chosen: ["simulator.samples_per_period=1", "estimator.measurement_noise=[0.00046, 0.000454, 0.184, 0.182]", "estimator.limit=[0.0361]", "estimator.harmonics=[1, 3, 5]", "weights.input=[1.52]", "estimator.input_noise=[0.000464]", "estimator.drift=[0.000647]"]
