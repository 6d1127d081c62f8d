# A cart that tracks a position under an upright pole. The input weight holds its unstable zero
# dynamics.
/**:
  ros__parameters:
    # Version of this file's format.
    format_version: 1
    # A shipped plant, or your own as `file.py`, `package.module` or either with `:function`.
    model: "cartpole"
    # Control period in seconds.
    period: 0.02
    # Where a simulated plant starts.
    initial_state: [0.0, 0.2, 0.0, 0.0]
    # w at time zero, which sets the signal's size and phase.
    initial_exosignal: [0.5, 0.0]
    # Degree of the terminal feedback. The terminal cost has one more.
    degree: 3
    # Weight on y(t)².
    weights.output: 1.0
    # Weight on y(t+r)², where r is the relative degree.
    weights.ahead: 0.0
    # Weight on (u - alpha(w))². More is gentler.
    weights.input: 0.01
    # Weight on (x - theta(w))².
    weights.state: 0.0
    # The coefficient file. Run `mpr design` after changing the model, the degree or the weights.
    terminal.file: "cartpole.terminal.yaml"
    # Steps that the regulator plans ahead.
    horizon: 40
    # Lower input bounds.
    u_min: -10.0
    # Upper input bounds.
    u_max: 10.0
    # The joints in `joint_states`; the state is their positions, then their velocities.
    joints.names: ["cart_joint", "pole_joint"]
    # Seconds that `mpr simulate` and `mpr demo` run.
    simulator.duration: 15.0
    # States published in each control period.
    simulator.samples_per_period: 2
