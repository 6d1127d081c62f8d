# The plant in tanks.py. docs/own-plant.md walks through this example.
/**:
  ros__parameters:
    format_version: 1
    model: tanks.py
    initial_state: [0.5, 0.6]
    initial_exosignal: [0.2, 0.0]
    weights.input: 0.001
    horizon: 20
    u_min: 0.0
    u_max: 2.0
    simulator.duration: 30.0
