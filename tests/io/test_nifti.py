"""NIfTI and Analyze, against nibabel."""

import gzip
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

import napari_tvdenoise as tv
from napari_tvdenoise.io.image import relabelled, resized
from napari_tvdenoise.io.metadata import Metadata

QFORM = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.3, 0.1) * [2, 2, 3], [4, 5, 6])
SFORM = nib.affines.from_matvec(np.diag([2.2, 2.2, 3.3]), [-90, -126, -72])


@pytest.fixture
def pixels(rng):
    return rng.integers(0, 900, (9, 8, 7, 3), np.int16)


def full(pixels, kind=nib.Nifti1Image, codes=(1, 4)):
    file = kind(pixels, None)
    header = file.header
    header.set_sform(SFORM, codes[1])
    header.set_qform(QFORM, codes[0])
    header.set_zooms((2, 2, 3, 1500)[: pixels.ndim])
    header.set_xyzt_units("mm", "msec")
    header.set_dim_info(0, 1, 2)
    header.set_intent("t test", (12,))
    header.set_slice_duration(200)
    header["slice_code"], header["toffset"], header["descrip"] = 3, 4, b"TE=30"
    header.extensions.append(nib.nifti1.Nifti1Extension("comment", b"hello"))
    return file


def trip(path, change=lambda image: image):
    (written,) = tv.io.write(path.with_name("out.nii"), change(tv.io.read(path)))
    return nib.load(written)


@pytest.mark.parametrize("codes", [(1, 4), (1, 0), (0, 2), (0, 0)])
@pytest.mark.parametrize(
    ("name", "kind"),
    [("a.nii", nib.Nifti1Image), ("a.nii.gz", nib.Nifti2Image), ("a.hdr", nib.Nifti1Pair)],
)
def test_the_header_comes_back(name, kind, codes, pixels, tmp_path):
    nib.save(full(pixels, kind, codes), tmp_path / name)
    before, after = nib.load(tmp_path / name).header, trip(tmp_path / name)
    np.testing.assert_array_equal(after.dataobj, pixels)
    for key in set(before) - {"magic"}:
        np.testing.assert_array_equal(after.header[key], before[key], key)
    assert after.header.extensions == before.extensions


@pytest.mark.parametrize("codes", [(1, 4), (1, 0), (0, 0)])
def test_a_corrected_size_changes_both_forms_and_no_code(codes, pixels, tmp_path):
    nib.save(full(pixels, codes=codes), tmp_path / "a.nii")
    header = trip(tmp_path / "a.nii", lambda image: resized(image, {"Z": 6, "T": 500})).header
    assert (header["qform_code"], header["sform_code"]) == codes
    np.testing.assert_allclose(header.get_zooms(), [2, 2, 6, 500], rtol=1e-6)
    assert header["slice_code"] == 3
    if codes[0]:
        np.testing.assert_allclose(header.get_qform(), QFORM * [1, 1, 2, 1], atol=1e-5)
    if codes[1]:
        np.testing.assert_allclose(np.diag(header.get_sform()), [2.2, 2.2, 6, 1], rtol=1e-6)


def test_renamed_axes_stay_in_place_and_lose_their_slice_timing(pixels, tmp_path):
    nib.save(full(pixels), tmp_path / "a.nii")
    header = trip(tmp_path / "a.nii", lambda image: relabelled(image, "ZYXT")).header
    np.testing.assert_allclose(header.get_qform(), QFORM[:, [2, 1, 0, 3]], atol=1e-5)
    np.testing.assert_allclose(header.get_sform(), SFORM[:, [2, 1, 0, 3]], atol=1e-5)
    assert header["slice_code"] == header["dim_info"] == 0


@pytest.mark.parametrize("codes", [(1, 4), (1, 0), (0, 0)])
def test_maps_lie_on_the_result(codes, pixels, tmp_path):
    nib.save(full(pixels[..., 0], codes=codes), tmp_path / "a.nii")
    image = tv.io.read(tmp_path / "a.nii")
    result = tv.denoise(np.asarray(image.data), "rof", axes=image.axes)
    out, weight = map(nib.load, tv.io.write(tmp_path / "b.nii", result, like=image, maps=True))
    np.testing.assert_allclose(weight.affine, out.affine, atol=1e-5)
    assert (weight.header["qform_code"], weight.header["sform_code"]) == codes
    assert weight.header["intent_code"] == 0


def test_an_anatomical_series_from_elsewhere(pixels, tmp_path):
    stated = Metadata(is_anatomical=True, times=(0, 2.5, 5))
    image = tv.io.Image(pixels, "XYZT", affine=QFORM, metadata=stated)
    header = nib.load(tv.io.write(tmp_path / "a.nii", image)[0]).header
    assert (header["qform_code"], header["sform_code"]) == (1, 1)
    assert (header.get_zooms()[3], header.get_xyzt_units()[1]) == (2.5, "sec")
    np.testing.assert_allclose(header.get_qform(), QFORM, atol=1e-5)
    flat = replace(image, data=pixels[:, :, 0], axes="XYT")
    assert nib.load(tv.io.write(tmp_path / "b.nii", flat)[0]).shape == (9, 8, 1, 3)


@pytest.mark.parametrize("zipped", ["", ".gz"])
def test_analyze_with_the_scale_and_the_matrix_of_spm(zipped, pixels, tmp_path):
    file = nib.Spm2AnalyzeImage(pixels, QFORM, nib.Spm2AnalyzeHeader(endianness=">"))
    file.header.set_slope_inter(2.5)
    nib.save(file, tmp_path / "a.hdr")
    theirs = nib.load(tmp_path / "a.hdr").get_fdata()
    if zipped:
        (tmp_path / "a.img.gz").write_bytes(gzip.compress((tmp_path / "a.img").read_bytes()))
        (tmp_path / "a.img").unlink()
    for path in (tmp_path / "a.hdr", tmp_path / f"a.img{zipped}", tmp_path):
        image = tv.io.read(path)
        np.testing.assert_array_equal(image.data, theirs)
        np.testing.assert_allclose(image.affine, QFORM, atol=1e-5)
    (tmp_path / f"a.img{zipped}").unlink()
    with pytest.raises(ValueError, match=r"\.img file .* is missing"):
        tv.io.read(tmp_path / "a.hdr")


def test_other_files_called_hdr_are_not_taken_for_analyze(tmp_path):
    (tmp_path / "a.hdr").write_text("ENVI\nsamples = 4\n")
    with pytest.raises(ValueError, match="kind is unknown"):
        tv.io.read(tmp_path / "a.hdr")


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_rgb(name, pixels, tmp_path):
    colours = pixels.astype(np.uint8)
    packed = colours.view([(c, "u1") for c in "RGB"])[..., 0]
    nib.save(nib.Nifti1Image(packed, np.eye(4)), tmp_path / name)
    image = tv.io.read(tmp_path / name)
    assert image.axes == "XYZS"
    np.testing.assert_array_equal(image.data, colours)


def test_a_malformed_header_still_gives_its_pixels(pixels, tmp_path):
    nib.save(full(pixels), path := tmp_path / "a.nii")
    held = bytearray(path.read_bytes())
    held[123], held[256:268] = 0xFF, np.float32([2, 2, 2]).tobytes()  # Units, and the quaternion.
    held[280:328], held[352:356] = bytes(48), np.int32(4096).tobytes()  # Sform, and an extension.
    path.write_bytes(held)
    with pytest.warns(UserWarning, match="qform|sform|extensions"):
        np.testing.assert_array_equal(trip(path).dataobj, pixels)


@pytest.mark.parametrize("name", ["medical/dwi_small.nii", "medical/fmri_spine.nii.gz"])
def test_real_files_come_back_whole(name, data, tmp_path):
    (written,) = tv.io.write(tmp_path / "a.nii", tv.io.read(data / name))
    before, after = nib.load(data / name), nib.load(written)
    np.testing.assert_array_equal(after.dataobj, before.dataobj)
    for key in before.header:
        np.testing.assert_array_equal(after.header[key], before.header[key], key)
