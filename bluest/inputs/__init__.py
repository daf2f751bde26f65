"""A problem's laws by name, with their map from the unit cube and back."""
