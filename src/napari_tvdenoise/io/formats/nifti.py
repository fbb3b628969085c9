"""NIfTI-1 and NIfTI-2. The axes are the file's: X, Y, Z, then time and channels."""

import gzip
from functools import partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from napari_tvdenoise.io._format import Format, Wishes
from napari_tvdenoise.io._guards import check_fits, check_held
from napari_tvdenoise.io._image import Image, affine_from, arranged, columns_of, length_unit
from napari_tvdenoise.io._metadata import Header, Metadata
from napari_tvdenoise.io._raw import mapped
from napari_tvdenoise.io._units import METRES, SECONDS, unit_named
from napari_tvdenoise.lazy import LazyArray, wrap

_AXES = "XYZTCUV"
_LENGTHS = {"meter": "meter", "millimeter": "mm", "micrometer": "micron"}
_GZIP_BEST_RATIO = 1100


def read(path: Path) -> Image:
    """Read with the slope and intercept applied: lazily, unless it is compressed."""
    zipped = path.name.lower().endswith(".gz")
    with (gzip.open if zipped else open)(path, "rb") as file:
        kind = (
            nib.Nifti2Header
            if nib.Nifti2Header.may_contain_header(file.read(540))
            else nib.Nifti1Header
        )
        file.seek(0)
        header: Any = kind.from_fileobj(file)
        shape, stored = (tuple(map(int, header.get_data_shape())), header.get_data_dtype())
        start = max(int(header.get_data_offset()), header.single_vox_offset)
        check_held(path, shape, stored, start, _GZIP_BEST_RATIO if zipped else 1)
        slope, intercept = header.get_slope_inter()
        scaling = None if slope is None or (slope, intercept) == (1, 0) else (slope, intercept)
        dtype = np.result_type(stored, np.float32) if scaling else stored.newbyteorder("=")
        if zipped:
            check_fits(shape, dtype)
            data = _scaled(
                nib.volumeutils.array_from_file(shape, stored, file, start, mmap=False),
                scaling,
                dtype,
            )
        else:
            reader = partial(_read_scaled, mapped(path, shape, stored, start, "F"), scaling, dtype)
            chunks = [*shape[:2], *[1] * (len(shape) - 2)]
            data = wrap(LazyArray(reader, shape, dtype, (path,)), chunks)

    axes = _AXES[: len(shape)]
    length, time = map(unit_named, header.get_xyzt_units())
    return Image(
        data,
        axes,
        dict(zip(axes[:4], header.get_zooms(), strict=False)),
        dict.fromkeys("XYZ", length) | {"T": time},
        header.get_best_affine(),
        metadata=Metadata(
            is_anatomical=bool(header["sform_code"] or header["qform_code"]),
            header=Header("nifti", header),
        ),
    )


def _scaled(block: Any, scaling: tuple[float, float] | None, dtype: Any) -> NDArray[Any]:
    values: NDArray[Any] = np.asarray(block, dtype)
    return values * dtype.type(scaling[0]) + dtype.type(scaling[1]) if scaling else values


def _read_scaled(
    raw: LazyArray, scaling: tuple[float, float] | None, dtype: Any, window: tuple[slice, ...]
) -> NDArray[Any]:
    return _scaled(raw[window], scaling, dtype)


def arrange(image: Image) -> Image:
    """Put the axes in NIfTI's order."""
    return arranged(image, _AXES, "NIfTI")[0]


def write(path: Path, image: Image) -> None:
    """Write. An axis's place is its meaning, so one that is skipped gets length 1."""
    lengths = dict(zip(image.axes, image.data.shape, strict=True))
    shape = [lengths.get(a, 1) for a in _AXES[: _AXES.index(image.axes[-1]) + 1]]
    data = image.data.reshape(shape)
    if data.dtype == np.float16:
        data = data.astype(np.float32)
    unit = length_unit(image)
    written = unit if unit is None or unit in _LENGTHS else "micrometer"
    affine = affine_from(columns_of(image), "XYZ")
    if unit and written:
        affine[:3] *= METRES[unit] / METRES[written]

    kind = nib.Nifti1Image if max(shape) < 2**15 else nib.Nifti2Image
    file: Any = kind(data, affine, dtype=data.dtype)
    old = image.metadata.header_for("nifti")
    sform, qform = (int(old["sform_code"]), int(old["qform_code"])) if old else (2, 0)
    file.header.set_sform(affine, sform or 2)
    file.header.set_qform(affine, qform)
    tick = SECONDS.get(image.units.get("T", ""))
    file.header.set_xyzt_units(_LENGTHS.get(written or ""), "sec" if tick else None)
    file.header["pixdim"][4] = image.spacing.get("T", 1.0) * (tick or 1.0)
    with gzip.open(path, "wb", 1) if ".gz" in path.suffixes else path.open("wb") as stream:
        file.to_stream(stream)


class Nifti(Format):
    """NIfTI."""

    name, title = "nifti", "NIfTI"
    suffixes = (".nii.gz", ".nii")
    written = (".nii.gz", ".nii")
    results_as = ".nii.gz"

    def read(self, path: Path, index: int) -> Image:
        return read(path)

    def arrange(self, image: Image) -> Image:
        return arrange(image)

    def write(self, path: Path, suffix: str, image: Image, wishes: Wishes) -> None:
        write(path, image)
