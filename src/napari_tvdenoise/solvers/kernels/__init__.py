"""The Numba back end: the solvers' NumPy formulas, compiled.

`trace` runs a formula on stand-in arrays and records the arithmetic of one pixel.
`lanes` writes that arithmetic as vector instructions, `sweep` is the Numba kernel that
carries them across the rows of a tile, and `program` puts these together for the steps
of an iteration, through `caching`. `engine` lays a tile out for a program, in memory from
`scratch`, and `schedule` shares it among threads.
"""
