"""The machinery that runs the dissectors: framing, ordering, and building columns."""
