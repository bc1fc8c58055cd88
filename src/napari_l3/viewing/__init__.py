"""What the viewer needs and Qt does not: pyramids, overviews, previews and samples."""
