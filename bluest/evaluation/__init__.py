"""Draws an input, calls a model, and checks and sums its outputs."""
