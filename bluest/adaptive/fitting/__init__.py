"""From a table of runs to one mean and its variance."""
