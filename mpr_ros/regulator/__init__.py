"""One solve: from the state and the signal to an input."""
