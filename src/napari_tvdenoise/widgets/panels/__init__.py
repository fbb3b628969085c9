"""The dock widgets, which lay the controls out and connect them to the work."""
