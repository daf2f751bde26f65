"""Which models to run next, and how often."""
