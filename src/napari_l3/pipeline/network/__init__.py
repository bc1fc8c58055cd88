"""Models whose gated linear blocks are trained together. They ship ready to use."""
