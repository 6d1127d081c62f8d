"""The terminal cost and feedback: regulator equations, Al'brekht's series, terminal set."""
