"""How `method="auto"` chooses and tunes an estimator, from pilot runs."""
