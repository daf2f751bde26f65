"""Further questions to a table of runs, which the estimators need not know of."""
