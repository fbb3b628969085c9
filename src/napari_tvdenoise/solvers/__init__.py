"""The parts that every model is made of, and the iteration that minimises them.

Each formula is written once, in dimension-free NumPy. The NumPy back end runs it as
it stands, and `kernels` compiles the same formula into a vectorised Numba kernel.

Arrays are shaped ``(channels, frames, *space)``, behind a leading axis of components
where there are several. Weight maps have no channel axis: coupled channels share them.
"""
