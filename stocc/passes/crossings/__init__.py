"""The general estimator for thresholds: turn the draws, and find where a decision flips."""
