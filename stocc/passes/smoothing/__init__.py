"""Estimators that give a discrete draw a tangent."""
