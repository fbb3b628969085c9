"""Settle everything that is global, from a bounded sample of the image."""
