"""Making one image of several frames."""
