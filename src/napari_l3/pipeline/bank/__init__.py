"""The model that sorts patches into classes, each with its own filter (Lansel 2011)."""
