"""Mathematics beside the estimators: arrays in, values out."""
