"""The paper's method: statistics, their allocation to a plan, and the estimate from its samples."""
