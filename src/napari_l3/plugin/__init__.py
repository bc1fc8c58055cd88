"""The napari reader, writers, samples and panels."""
