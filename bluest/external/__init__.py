"""The outside world. Nothing below this folder knows of it."""
