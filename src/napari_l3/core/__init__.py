"""Errors, progress and safe files: what every other package needs."""
