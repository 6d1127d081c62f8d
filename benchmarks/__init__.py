"""Measurements of speed and accuracy. `make bench` and its neighbours run them."""
