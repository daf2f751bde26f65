"""SciPy's distributions as inputs: by their own random numbers, or from the unit cube."""
