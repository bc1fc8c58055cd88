"""Lighting several sources in each frame, and parting them again."""
