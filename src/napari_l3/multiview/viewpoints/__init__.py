"""One scene from several cameras: brightness, depth, new views and the offset in time."""
