"""Say when an output leaves a diffusion series without its gradient table."""

import warnings

from napari_tvdenoise.io.metadata import Metadata

_REMEDIES = {
    "dicom": "Make .bval and .bvec files from the input, and check the order of its volumes and "
    "axes against the output's; or write .dcm, which keeps them.",
    "parrec": "Make .bval and .bvec files from the input, and check the order of its volumes and "
    "axes against the output's.",
    "nrrd": "Write .nrrd to keep them.",
}
"""For each format whose header tells whether it is of a diffusion series."""


def warn_of_lost_gradients(metadata: Metadata, format_name: str) -> None:
    """Warn if the b-values and directions of an image will not be in an output of some format."""
    header = metadata.header
    if header is None or header.format == format_name or header.format not in _REMEDIES:
        return
    if header.content.is_diffusion:
        warnings.warn(
            "This is a diffusion series, and its b-values and gradient directions are not "
            f"carried over. {_REMEDIES[header.format]}",
            stacklevel=3,
        )
