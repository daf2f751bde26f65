"""The interface of the older package by the paper's authors, on our own planning."""
