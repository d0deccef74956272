"""`grad`, `value_and_grad` and `triple`, and the estimators that they return."""
