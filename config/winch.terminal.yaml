# Terminal coefficients. `mpr design` writes this file; do not edit it.
/**:
  ros__parameters:
    # Version of this file's format.
    format_version: 2
    # The numbers of states, inputs, outputs and exosystem states.
    designed_for.sizes: [4.0, 1.0, 1.0, 2.0]
    # The degree of the feedback.
    designed_for.degree: [1.0]
    # The weight on each entry of y(t), y(t+r), u and x.
    designed_for.weights: [1.0, 0.0, 0.01, 0.0, 0.0, 0.0, 0.0]
    # The operating point, then f, h and a at fixed points about it. For a continuous model, f and a
    # are derivatives, and the period follows.
    designed_for.model: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, -0.7568024953079282,
      -5.3818044139138514, -0.2879033166650653, 0.7777578328364613, -0.6298879942744539,
      -7.8616109902268345, 0.9988152247235795, -7.449184093110244, -0.9992080341070627,
      0.6103012059611966, -0.4040652194563607, 3.4172588690796526, 0.09364725475338363,
      -0.4092664731498941, 0.017601627283386594, -0.35257505859837873, 0.09978032744219704,
      0.11374139028966643, -0.015853338004399593, 0.5320366892710195, -0.06701396839379524,
      -0.8318348539474686, 0.04521333395320977, -0.6266790651044964, 0.8414709848078965,
      0.9200260381967906, -0.9300948780045254, 0.019350296674212324, -0.08115681644677003,
      0.09956757929363227, 0.7490755818127334, -0.7789412899906502, -0.7379051801013266,
      -0.47280959043949755, -0.7252916521047005, -0.668310502259942, 0.07737239313175223,
      0.011776010078644596, 0.01722668992214116, -0.008317177082932052, 0.07853909866185531,
      -0.019273521807009898, 0.05]
    # Row after row, over the monomials 1, w1, w2, w1², ... of w less its rest.
    series.theta: [0.0, 2.511229546324545e-19, -3.2878310823545246e-19, 0.0, 5.881162522176191e-08,
      -1.5666403113898703e-08, 0.0, -1.0000000792017822, 9.350751453696127e-08, 0.0,
      -0.0006422524450302586, 0.7854986478788492]
    # Likewise.
    series.alpha: [0.0, 0.13877545922090706, 0.7828748708172509]
    # The Taylor cost, over the monomials of (x - theta(w), w less its rest).
    series.rho: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 9.307096843104699, 4.8722640270884705,
      2.6812880495444613, 0.12708847300871104, 0.0, 0.0, 1.6268519739688443, 3.5549139915624126,
      0.33948525753412107, 0.0, 0.0, 2.850666971458382, 0.6753917271729942, 0.0, 0.0,
      0.0437024099819115, 0.0, 0.0, 0.0, 0.0, 0.0]
    # The feedback less alpha(w), likewise.
    series.beta: [0.0, -0.9966015768178004, -3.6827753733186968, -7.730065178348453,
      -1.0189911378813123, 0.0, 0.0]
    # Polynomials whose squares sum to the terminal cost, likewise.
    series.squares: [0.0, 3.0507534877641325, 0.7985345336209537, 0.4394468547357967,
      0.0208290301917921, 0.0, 0.0, 0.0, 0.0, 0.9945826122467732, 1.434313740274411,
      0.15394390267009003, 0.0, 0.0, 0.0, 0.0, 0.0, 0.7747886987955044, 0.13905566397371671, 0.0,
      0.0, 0.0, 0.0, 0.0, 0.0, 0.015276080345153934, 0.0, 0.0]
    # The signal, bounds, constraints and options of the terminal set.
    set.sampled_for: [0.0, 0.001, 0.0, 1.5, -3.0, 3.0, -.inf, -.inf, -.inf, -.inf, .inf, .inf, .inf,
      .inf]
    # Its level, its mu, and the size of each entry of w that was sampled.
    set.shape: [0.141030228575947, 0.0, 1.4999999999999996, 1.5]
    # The signal that the design was asked to be exact for.
    exact.signal: [0.0, 1.5]
    # The steady error that was measured, relative to the amplitude.
    exact.error: [7.308142225033348e-15]
    # The model's steps from some points of the manifold.
    exact.model: [-2.996970029454491e-18, -9.235509770776762e-08, 1.3577043781753697,
      0.6279264213836874, -6.126040485377651e-19, -1.357704195996817, 0.7982883665522352,
      1.418220418020802e-18, 4.390356627422363e-08, -0.6157313476333869, -0.386035513395856,
      3.189039997820947e-19, 0.61573125295892, -0.49094936004606266, 2.0102111580755854e-18,
      -1.1967363029410715e-08, 0.5922470826538551, -1.1459817172032956, 3.088131288436915e-19,
      -0.5922471722123291, -1.4594068271069929, 1.5224226991542767e-18, 2.6731384225370076e-08,
      -0.2561572145350818, -0.5851051545390955, 3.048895962797619e-19, 0.2561571246143403,
      -0.7446742761162851, -2.7419927074654456e-18, -1.5921385389363173e-08, -0.14700291828757,
      1.231665425392017, -4.609303316743612e-19, 0.14700305327611052, 1.568124708793118,
      4.3234866230594244e-19, 4.722779136828081e-08, -0.7843800399529023, -0.0555128557979591,
      2.292654543130335e-19, 0.7843799712802064, -0.0700307836202218]
    # The matrix from w less its rest to (r cos p, r sin p) of each oscillator, then each constant,
    # and then the phase p of each ramp.
    exact.modes: [7.40148683083438e-17, 0.6666666666666666, -0.6666666666666669,
      -8.217301096052209e-33]
    # What each phase p gains in a step.
    exact.turns: [0.039269908169872414]
    # The least of each r and constant.
    exact.low: [0.0]
    # The greatest.
    exact.high: [1.05]
    # The degree through which the series of theta and alpha are used.
    exact.degree: [1]
    # What is added to theta and alpha: the numbers of Chebyshev terms in each r and constant, of
    # terms 1, cos p, sin p, cos 2p, ... in each phase, and of entries.
    exact.manifold.axes: [3, 5, 5]
    # Likewise for the matrix whose product with x - theta(w) is added to the squares and to beta,
    # row after row.
    exact.shape.axes: [3, 5, 20]
    # Of all the numbers above.
    checksum: "sha256:74174890b149d301e2d9a173d5610ef2046cc4f88afcbfd1d1d6ce123700f779"
