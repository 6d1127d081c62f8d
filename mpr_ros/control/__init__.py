"""The finite-horizon program, its solvers, the estimator and the safety supervisor."""
