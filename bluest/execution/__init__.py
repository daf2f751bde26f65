"""Calls a model on an input, and checks and sums its outputs."""
