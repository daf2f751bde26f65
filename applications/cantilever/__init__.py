"""A CalculiX study that needs no Python."""
