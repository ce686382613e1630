"""Frames to labelled arrays, with every check on the input."""
