"""The record of each run: where its input comes from, and what a model made of it."""
