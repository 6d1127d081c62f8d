# Terminal coefficients. `mpr design` writes this file; do not edit it.
/**:
  ros__parameters:
    # Version of this file's format.
    format_version: 2
    # The numbers of states, inputs, outputs and exosystem states.
    designed_for.sizes: [3.0, 1.0, 1.0, 2.0]
    # The degree of the feedback.
    designed_for.degree: [1.0]
    # The weight on each entry of y(t), y(t+r), u and x.
    designed_for.weights: [1.0, 1.0, 0.0, 0.0, 0.0, 0.0]
    # The operating point, then f, h and a at fixed points about it. For a continuous model, f and a
    # are derivatives, and the period follows.
    designed_for.model: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, -0.7568024953079282, 0.12421516857669129,
      -0.14395165833253265, 0.9200260381967906, -1.1362536353842128, -0.2531828205548794,
      0.9395300555699313, -1.929302912111588, -0.49960401705353136, -0.08509193596391765,
      0.11169729796681262, 0.009675148337106162, -0.052913384436289165, -0.08351990889481212,
      -0.04925679530307112, -0.015853338004399593, 0.07996424108725018, -0.005294879381277067,
      0.9738227349056695, -1.9525678774830513, -0.5754788473918486, -0.06570859931742665,
      0.09875844373015663, -0.01021997453381876, 0.9917788534431158, -0.13235175009777303,
      0.49102159389846933, 0.9988152247235795, 0.4040652194563607, -0.026521020285755953,
      0.08859527784925297, 0.09364725475338363, -0.09978032744219704, -0.08115681644677003,
      -0.09956757929363227, -0.021933702833760824]
    # Row after row, over the monomials 1, w1, w2, w1², ... of w less its rest.
    series.theta: [0.0, 0.9999999999999996, 0.0, 0.0, 0.0, -0.9999999999999998, 0.0,
      -0.20000000000000012, -0.3999999999999995]
    # Likewise.
    series.alpha: [0.0, -0.7999999999999996, 0.39999999999999963]
    # The Taylor cost, over the monomials of (x - theta(w), w less its rest).
    series.rho: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0]
    # The feedback less alpha(w), likewise.
    series.beta: [0.0, 0.0, 0.0, -1.0, 0.0, 0.0]
    # Polynomials whose squares sum to the terminal cost, likewise.
    series.squares: [0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0]
    # The signal, bounds, constraints and options of the terminal set.
    set.sampled_for: [0.0, 0.001, 1.0, 0.0, -.inf, .inf, -.inf, -.inf, -.inf, .inf, .inf, .inf]
    # Its level, its mu, and the size of each entry of w that was sampled.
    set.shape: [727.7760008690688, 0.01, 1.0, 0.9999999999999996]
    # Of all the numbers above.
    checksum: "sha256:3c386aafaa400aee3f145adfd424bfeac8b6193a77363522a6e6da76df9888fc"
