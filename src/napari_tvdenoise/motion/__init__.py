"""Measure motion by cross-correlation: of whole frames, and of every other line."""

from napari_tvdenoise.motion.lines import line_offset
from napari_tvdenoise.motion.registration import Registration, detail, register

__all__ = ["Registration", "detail", "line_offset", "register"]
