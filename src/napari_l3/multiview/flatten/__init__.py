"""Flattening a rectangle from one view, and a curved page from two (Lukac 2011, chapter 12)."""
