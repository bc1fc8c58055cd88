"""One module a format, over what they share: stores, pyramids and the guard of the target."""
