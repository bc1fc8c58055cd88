"""Aligning the bands of a multi-lens camera: `align_bands`, and the steps that it takes."""
