"""The fields for the voxel size, in one row."""

from collections.abc import Mapping

from napari_tvdenoise.arrays.layout import SPACE
from napari_tvdenoise.io.units import METRES, SYMBOLS
from napari_tvdenoise.widgets.controls.fields import Number, caption, choice, group
from napari_tvdenoise.widgets.layers.state import VOXEL_UNIT, voxel_field
from napari_tvdenoise.widgets.layers.voxels import USUAL_UNIT

_UNIT_WIDTH = 64


class VoxelFields:
    """A size for each axis of space, and their unit."""

    def __init__(self) -> None:
        self.sizes = {
            a: Number(
                voxel_field(a),
                f"The size of a voxel along {a}. One that you type scales the layer, and is "
                "saved with the result.",
            )
            for a in SPACE
        }
        self.unit = choice(
            "voxel unit",
            "The unit of the voxel size.",
            [*((SYMBOLS[name], name) for name in METRES), ("none", "")],
            VOXEL_UNIT,
            value=USUAL_UNIT,
        )
        self.unit.native.setFixedWidth(_UNIT_WIDTH)
        self.fields = [*self.sizes.values(), self.unit]
        self._letters = {a: caption(a) for a in SPACE}
        pairs = (x for a in SPACE for x in (self._letters[a], self.sizes[a]))
        self.widget = group(caption("voxel"), *pairs, self.unit, row=True)

    def refresh(self, axes: str, in_use: Mapping[str, float]) -> None:
        """Show the fields for some axes, and in those that are empty the size that is used."""
        for axis, field in self.sizes.items():
            field.visible = self._letters[axis].visible = axis in axes
            field.native.setPlaceholderText(f"{in_use[axis]:.4g}" if axis in in_use else "?")
