"""Blocks, overlap and the dask graph. Nothing here knows any mathematics."""
