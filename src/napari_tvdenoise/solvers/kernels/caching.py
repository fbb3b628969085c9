"""Compile a kernel, or load it from Numba's cache on disk."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache

_NEWEST_TRIED = 0, 68
"""Up to this release of Numba, a kernel is known to load without the compiler."""


class _CacheWithoutCompiler(FunctionCache):  # type: ignore[misc]
    """Loads machine code that calls nothing in Numba's runtime.

    Numba's own cache first sets up the whole compiler, which takes most of a warm start.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def compiled(function: Callable[..., None], signature: str) -> Callable[..., None]:
    """Return a function as machine code that releases the GIL. It must allocate nothing."""
    jit = numba.njit(nogil=True, _nrt=False)
    try:
        kernel = jit(function)
        kernel.enable_caching()
        if numba.version_info.short <= _NEWEST_TRIED:
            kernel._cache = _CacheWithoutCompiler(function)
        kernel.compile(signature)
    except (RuntimeError, OSError):  # Nowhere to write the cache.
        kernel = jit(function)
        kernel.compile(signature)
    kernel.disable_compile()
    return kernel
