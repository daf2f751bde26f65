"""Diffusion with a Matérn coefficient: problem 3 of the paper."""
