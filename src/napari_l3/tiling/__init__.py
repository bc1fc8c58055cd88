"""Halo and chunk logic that every local operation shares."""
