"""From example images to filters."""
