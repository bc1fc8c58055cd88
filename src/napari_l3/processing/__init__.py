"""Whole jobs on a frame, which scripts, the command line and the viewer share."""
