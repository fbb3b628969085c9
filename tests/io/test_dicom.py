import imagecodecs
import nibabel as nib
import numpy as np
import pydicom
import pytest
from pydicom import uid

import napari_tvdenoise as tv


def write_slice(path, pixels, position, series=1, syntax=None, **extra):
    file = pydicom.Dataset()
    file.set_pixel_data(pixels, "MONOCHROME2", 12)
    file.update(
        {
            "SOPClassUID": uid.CTImageStorage,
            "SeriesInstanceUID": f"1.2.3.{series}",
            "SeriesNumber": series,
            "PatientName": "Zzyzx^Quentin",
            "PixelSpacing": [0.5, 0.25],
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
            "ImagePositionPatient": list(position),
        }
        | extra
    )
    if syntax == uid.JPEG2000Lossless:
        file.PixelData = pydicom.encaps.encapsulate(
            [imagecodecs.jpeg2k_encode(pixels, codecformat="j2k", reversible=True)]
        )
        file.file_meta.TransferSyntaxUID = syntax
    elif syntax:
        file.compress(syntax, pixels)
    file.save_as(path, enforce_file_format=True)


@pytest.fixture
def slices(rng):
    return rng.integers(-1000, 1000, (5, 36, 40), np.int16)


@pytest.mark.parametrize(
    "syntax", [None, uid.RLELossless, uid.JPEGLSLossless, uid.JPEG2000Lossless]
)
def test_a_shuffled_series_among_strays_is_ordered_and_scaled(syntax, slices, tmp_path):
    for k, name in enumerate("cadeb"):
        write_slice(
            tmp_path / name,
            slices[k],
            (10, 20, 2 * k),
            syntax=syntax,
            RescaleSlope=1 + k,
            RescaleIntercept=-1024,
        )
    (tmp_path / "readme.txt").write_text("stray")
    read = tv.io.read(tmp_path)
    assert (read.axes, read.spacing) == ("ZYX", {"Z": 2, "Y": 0.5, "X": 0.25})
    np.testing.assert_array_equal(read.data, slices * np.arange(1, 6)[:, None, None] - 1024)


def test_nifti_keeps_the_position_and_nothing_of_the_patient(slices, tmp_path):
    for k in range(5):
        write_slice(tmp_path / f"{k}.dcm", slices[k], (10, 20, 2 * k))
    read = tv.io.read(tmp_path)
    result = tv.denoise(read.data, "rof")
    for suffix in (".ome.tif", ".ome.zarr", ".nii"):
        (path,) = tv.io.write(tmp_path / "out" / f"a{suffix}", result, like=read)
    assert nib.affines.apply_affine(nib.load(path).affine, (4, 2, 3)).tolist() == [-11, -21, 6]
    assert not any(b"Zzyzx" in p.read_bytes() for p in (tmp_path / "out").rglob("*") if p.is_file())


def test_two_series_ask_for_a_choice(slices, tmp_path):
    for k in range(5):
        write_slice(tmp_path / f"{k}.dcm", slices[k], (0, 0, k), series=1 + (k > 2))
    with pytest.raises(ValueError, match=r"2 series.*3 files.*2 files"):
        tv.io.read(tmp_path)
    np.testing.assert_array_equal(tv.io.read(tmp_path, series=1).data, slices[3:])


@pytest.mark.parametrize(
    ("position", "fault"),
    [(lambda k: (0, 0, k * k), "unevenly"), (lambda k: (0, k, 2 * k), "tilted by 26.6")],
)
def test_slices_off_a_grid_are_reported(position, fault, slices, tmp_path):
    for k in range(5):
        write_slice(tmp_path / f"{k}.dcm", slices[k], position(k))
    with pytest.warns(UserWarning, match=fault):
        np.testing.assert_array_equal(tv.io.read(tmp_path).data, slices)


def test_positions_that_recur_are_time(slices, tmp_path):
    for k in range(4):
        write_slice(tmp_path / f"{k}.dcm", slices[k], (0, 0, k % 2), InstanceNumber=k)
    read = tv.io.read(tmp_path)
    assert read.axes == "TZYX"
    np.testing.assert_array_equal(read.data, slices[:4].reshape(2, 2, 36, 40))


def test_one_file_of_several_frames(slices, tmp_path):
    write_slice(tmp_path / "a.dcm", slices, (0, 0, 0), SpacingBetweenSlices=3)
    read = tv.io.read(tmp_path / "a.dcm")
    assert read.spacing["Z"] == 3
    np.testing.assert_array_equal(read.data, slices)


@pytest.mark.parametrize("kept", [200, 400, 2000])
def test_a_truncated_slice_is_refused(kept, slices, tmp_path):
    for k in range(3):
        write_slice(tmp_path / f"{k}.dcm", slices[k], (0, 0, k))
    (tmp_path / "2.dcm").write_bytes((tmp_path / "2.dcm").read_bytes()[:kept])
    with pytest.raises(ValueError, match="truncated"):
        tv.io.read(tmp_path)
