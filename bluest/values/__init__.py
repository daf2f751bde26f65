"""What flows between the steps: Problem, Statistics, Plan and Estimate."""
