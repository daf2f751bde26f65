"""Where a run's input comes from, and what the models made of it."""
