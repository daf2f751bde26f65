"""Each quantity as the mean of some function of an output."""
