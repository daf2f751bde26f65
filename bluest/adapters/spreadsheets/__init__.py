"""Models that run elsewhere: their samples come and go as CSV files."""
