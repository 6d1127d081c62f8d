"""From a recording to a tuned scenario."""
