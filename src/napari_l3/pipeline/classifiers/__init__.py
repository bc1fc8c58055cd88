"""The ways to sort patches into classes."""
