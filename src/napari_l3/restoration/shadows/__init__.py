"""Telling shadows from other changes in a series."""
