"""Plants, processes and probes that the tests and the benchmarks share."""
