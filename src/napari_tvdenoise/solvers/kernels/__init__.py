"""The Numba back end: the solvers' NumPy formulas, compiled.

`trace` runs a formula on stand-in arrays and records the arithmetic of one pixel.
`lanes` writes that arithmetic as vector instructions, `sweep` is the Numba kernel that
carries them across the rows of a tile, and `engine` lays the tile out for it.
"""
