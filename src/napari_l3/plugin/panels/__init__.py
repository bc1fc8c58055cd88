"""The panels: one module each, over a shared base."""
