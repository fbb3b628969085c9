"""Bases along a series or across channels, in which the signal gathers in few components."""

from napari_tvdenoise.bases.basis import Basis, Filters, Span, along
from napari_tvdenoise.bases.components import Components
from napari_tvdenoise.bases.pyramid import Pyramid

__all__ = ["Basis", "Components", "Filters", "Pyramid", "Span", "along"]
