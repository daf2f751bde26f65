"""Probabilities, quantiles and CVaR, from runs that are drawn at random where a guide is unsure."""
