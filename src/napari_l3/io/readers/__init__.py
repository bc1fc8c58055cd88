"""One module a format, and what they share. Each format's `read` gives a `Stored`."""
