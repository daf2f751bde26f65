"""Evaluates groups of models: serially, under MPI or on an executor. It knows no solver."""
