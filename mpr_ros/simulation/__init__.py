"""The simulated plant, and the closed loop offline."""
