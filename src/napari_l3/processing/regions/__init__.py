"""Statistics of labelled regions, summed tile by tile."""
