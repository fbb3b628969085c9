"""Axes, and arrays that are read a window at a time."""
