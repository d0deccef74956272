"""Estimators for which one sample is several evaluations of the model."""
