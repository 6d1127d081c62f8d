"""Other solvers, given the same programs."""
