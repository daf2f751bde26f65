"""Calibration: from measurements of the outputs to the posterior of the inputs."""
