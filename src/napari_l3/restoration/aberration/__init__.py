"""Lateral chromatic aberration: measuring it, and reconstructing through it (Llanos 2019)."""
