"""Noise models, their estimation, and their variance-stabilising transforms.

Arrays here are one channel's, shaped (frames, *space). A *plane* is the last two axes.
"""

from napari_tvdenoise.noise.description import Noise
from napari_tvdenoise.noise.kinds import KINDS
from napari_tvdenoise.noise.transform import Transform

__all__ = ["KINDS", "Noise", "Transform"]
