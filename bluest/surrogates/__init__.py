"""Functions of the inputs that are fitted to runs, and whose means are known."""
