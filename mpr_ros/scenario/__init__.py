"""The parameter schema, and the scenario and coefficient files."""
