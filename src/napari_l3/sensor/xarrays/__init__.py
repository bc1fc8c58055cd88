"""Frames to and from xarray. These modules see a frame as its data and a dict of its facts."""
