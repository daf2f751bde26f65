"""What a calibration and a design share: batches of chosen runs, and processes that learn them."""
