"""Frames to sums over rows, with every check on the input."""
