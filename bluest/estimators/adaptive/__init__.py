"""The adaptive estimator. Read `rounds` first, and then `chains` and `planning`."""
