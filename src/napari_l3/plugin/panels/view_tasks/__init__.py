"""The tasks of the Views panel, a module each."""
