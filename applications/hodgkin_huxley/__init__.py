"""Hodgkin–Huxley and FitzHugh–Nagumo neurons: problem 2 of the paper."""
