# A Furuta pendulum: a rotary arm that swings by a radian under an upright rod. The input weight
# holds its unstable zero dynamics, and is large because the torques are hundredths of a N·m.
/**:
  ros__parameters:
    # Version of this file's format.
    format_version: 1
    # A shipped plant, or your own as `file.py`, `package.module` or either with `:function`.
    model: "furuta"
    # Control period in seconds.
    period: 0.01
    # Where a simulated plant starts.
    initial_state: [0.0, 0.1, 0.0, 0.0]
    # w at time zero, which sets the signal's size and phase.
    initial_exosignal: [1.0, 0.0]
    # Degree of the terminal feedback. The terminal cost has one more.
    degree: 3
    # Weight on y(t)².
    weights.output: 1.0
    # Weight on y(t+r)², where r is the relative degree.
    weights.ahead: 0.0
    # Weight on (u - alpha(w))². More is gentler.
    weights.input: 100.0
    # Weight on (x - theta(w))².
    weights.state: 0.0
    # The coefficient file. Run `mpr design` after changing the model, the degree or the weights.
    terminal.file: "furuta.terminal.yaml"
    # Steps that the regulator plans ahead.
    horizon: 30
    # Lower input bounds.
    u_min: -0.05
    # Upper input bounds.
    u_max: 0.05
    # The joints in `joint_states`; the state is their positions, then their velocities.
    joints.names: ["arm_joint", "pendulum_joint"]
    # Seconds that `mpr simulate` and `mpr demo` run.
    simulator.duration: 10.0
    # States published in each control period.
    simulator.samples_per_period: 2
