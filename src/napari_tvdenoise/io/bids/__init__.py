"""Keep a BIDS dataset whole: which of its images are processed, and what is copied with them.

The Brain Imaging Data Structure is specified at https://bids-specification.readthedocs.io.
"""
