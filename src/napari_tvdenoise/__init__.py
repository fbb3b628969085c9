"""Adaptive total-variation denoising, with nothing to tune.

>>> import napari_tvdenoise as tv
>>> result = tv.denoise(image)  # doctest: +SKIP

The public interface is what this package, `models`, `io` and `metrics` export. The
names load on first use, so importing the package costs next to nothing.
"""

import lazy_loader

_attribute, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("napari-tvdenoise")
    return _attribute(name)
