/**:
  ros__parameters:
    format_version: 1
    model: rig
    initial_exosignal: [2.5, 0.0]
    degree: 2
    weights.ahead: 0.0
    weights.input: 0.03
