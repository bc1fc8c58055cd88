"""Removing noise from one frame."""
