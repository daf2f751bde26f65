"""Errors, argument checks, JSON files and printed tables."""
