"""Choosing inputs and similar samples, as scikit-learn estimators."""
