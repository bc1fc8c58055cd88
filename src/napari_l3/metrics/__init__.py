"""Scores of image quality."""
