"""Fitting each kind of classifier to examples."""
