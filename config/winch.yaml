# Heave compensation: a winch holds a load still while waves lift the ship. The one sensor reads the
# load's height, and nobody knows the waves' phase or frequency. See docs/estimation.md.
/**:
  ros__parameters:
    # Version of this file's format.
    format_version: 1
    # A shipped plant, or your own as `file.py`, `package.module` or either with `:function`.
    model: "winch"
    # A guess at the waves' frequency, in Hz.
    model_parameters.frequency: 0.125
    # The waves lift the ship by 1.5 m. The controller takes only their size from this.
    initial_exosignal: [0.0, 1.5]
    # Degree of the terminal feedback. The plant is linear.
    degree: 1
    # Weight on y(t+r)², where r is the relative degree.
    weights.ahead: 0.0
    # Weight on (u - alpha(w))². More is gentler.
    weights.input: 0.01
    # The coefficient file. Run `mpr design` after changing the model, the degree or the weights.
    terminal.file: "winch.terminal.yaml"
    # Steps that the regulator plans ahead.
    horizon: 20
    # The winch's least speed, in m/s.
    u_min: -3.0
    # Its greatest.
    u_max: 3.0
    # Estimate the state and the disturbances.
    estimator.enabled: true
    # Estimate w, and use whichever entries arrive as measurements.
    estimator.exosignal: true
    # Numeric `model_parameters` to estimate while running.
    estimator.parameters: ["frequency"]
    # Standard deviation of the sensor, in m.
    estimator.measurement_noise: 0.001
    # Seconds that `mpr simulate` and `mpr demo` run.
    simulator.duration: 80.0
    # States published in each control period.
    simulator.samples_per_period: 1
    # Only the load's height is measured.
    simulator.hidden_state: [1, 2, 3]
    # Nothing of the waves is.
    simulator.hidden_exosignal: [0, 1]
    # Standard deviation of the noise on each reading.
    simulator.measurement_noise: 0.001
    # The real waves are 20% faster than the guess.
    simulator.model_parameters.frequency: 0.15
    # The real load is 10% heavier than the model's.
    simulator.model_parameters.mass: 5500.0
