"""Limits on size, past which work is refused before it starts, and how times suit a slow plant."""

MAX_STATES = 24
MAX_INPUTS = 8
MAX_OUTPUTS = 24
MAX_EXOSTATES = 12
MAX_LINKS = 1_000
MAX_URDF_BYTES = 8 * 2**20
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
MAX_PERIODS = 1_000
MAX_SECONDS = {"delay": 10, "simulator.delay": 10, "state_timeout": 600, "live.ramp": 600}
"""Each of these parameters may be so many seconds, or `MAX_PERIODS` if that is longer."""


def slowness(period: float) -> float:
    """Return what to multiply a time by that is chosen for plants with periods up to 0.1 s."""
    return max(period / 0.1, 1.0)
