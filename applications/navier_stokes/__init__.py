"""Steady flow past two cylinders: problem 1 of the paper."""
