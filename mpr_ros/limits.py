"""Limits on size. Work beyond one is refused before it starts."""

MAX_STATES = 24
MAX_INPUTS = 8
MAX_OUTPUTS = 24
MAX_EXOSTATES = 12
MAX_SUBSTEPS = 256
MAX_DEGREE = 9
MAX_TERMS = 10_000
"""Monomials in (x, w) through the degree of the cost."""
MAX_HORIZON = 5_000
MAX_STEPS = 2_000_000
"""Control steps in one offline simulation."""
MAX_REFERENCE_POINTS = 100_000
MAX_FILM_SECONDS = 300
MAX_FILM_BYTES = 64 * 2**20
MAX_SCENARIO_BYTES = 256 * 2**10
MAX_TERMINAL_BYTES = 32 * 2**20
MAX_TABLE_BYTES = 256 * 2**20
MAX_BAG_MESSAGES = 2_000_000
"""On one topic."""
MAX_RECORDING_SECONDS = 1_800
