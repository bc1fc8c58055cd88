"""Scenes, optics and capture."""
