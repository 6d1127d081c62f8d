# The paper's discrete map, with the bound of its last example. Exact tracking needs 5.8, so an
# error remains; see docs/paper.md.
/**:
  ros__parameters:
    # Version of this file's format.
    format_version: 1
    # A shipped plant, or your own as `file.py`, `package.module` or either with `:function`.
    model: "paper"
    # Scales the paper's damping.
    model_parameters.damping: 1.0
    # Control period in seconds: pi/6.
    period: 0.5235987755982988
    # Where a simulated plant starts.
    initial_state: [2.0, 0.0]
    # w at time zero, which sets the signal's size and phase.
    initial_exosignal: [1.0, 0.0]
    # Degree of the terminal feedback. The terminal cost has one more.
    degree: 3
    # Weight on y(t)².
    weights.output: 1.0
    # Weight on y(t+r)², where r is the relative degree.
    weights.ahead: 1.0
    # Weight on (u - alpha(w))². More is gentler.
    weights.input: 0.0
    # Weight on (x - theta(w))².
    weights.state: 0.0
    # The coefficient file. Run `mpr design` after changing the model, the degree or the weights.
    terminal.file: "paper.terminal.yaml"
    # Steps that the regulator plans ahead.
    horizon: 4
    # Lower input bounds.
    u_min: -2.0
    # Upper input bounds.
    u_max: 2.0
    # The joints in `joint_states`; the state is their positions, then their velocities.
    joints.names: ["pendulum_joint"]
    # Seconds by which stamps may steadily lag and be believed. More is taken for an offset clock.
    clock_tolerance: 0.25
    # Seconds that `mpr simulate` and `mpr demo` run.
    simulator.duration: 33.5
    # States published in each control period.
    simulator.samples_per_period: 10
