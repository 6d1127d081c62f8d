"""The plant and its exosystem: discretisation, operating point, constraints, shipped plants."""
