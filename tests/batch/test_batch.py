"""A whole experiment in one command."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
from typer.testing import CliRunner

import napari_tvdenoise as tv
from napari_tvdenoise.cli.commands import app


def tvdenoise(line):
    quick = ["--model", "rof", "--noise", "20"] * line.startswith("denoise")
    return CliRunner().invoke(app, line.split() + quick, catch_exceptions=False)


def results(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and path.suffix != ".json")
    return sorted(path.relative_to(folder).as_posix() for path in files)


@pytest.fixture(autouse=True)
def stack(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return rng.normal(500, 20, (6, 20, 24)).astype(np.uint16)


def test_everything_is_done_or_named(stack):
    Path("in/day 2").mkdir(parents=True)
    for name in ("in/a.tif", "in/day 2/a.tif"):
        tifffile.imwrite(name, stack)
    Path("in/notes.txt").write_text("no image")
    Path("in/day 2/bad.npy").write_text("damaged")
    ran = tvdenoise("denoise in -o in/out")
    assert results("in/out") == ["a.ome.tif", "day 2/a.ome.tif"]
    assert (ran.exit_code, ran.stdout.splitlines()[-1]) == (1, "2 done, 1 skipped, 1 failed")
    assert "notes.txt" in ran.stderr
    Path("in/out/a.ome.tif").unlink()
    again = tvdenoise("denoise in -o in/out --skip-existing")
    assert again.stdout.splitlines()[-1] == "1 done, 3 skipped, 1 failed"
    assert tvdenoise("denoise in/**/a.tif -o matched").exit_code == 0
    assert results("matched") == results("in/out")
    assert "no such file" in tvdenoise("denoise in/*.czi -o none").stderr


def test_skipping_warns_of_a_result_that_other_settings_made(stack):
    def warnings(line):
        words = f"{line} a.npy -o b.npy --skip-existing --quiet".split()
        return CliRunner().invoke(app, words, catch_exceptions=False).stderr

    np.save("a.npy", stack[0])
    assert tvdenoise("denoise a.npy -o b.npy --quiet --save-recipe same.json").exit_code == 0
    Path("other.json").write_text(tv.denoise(stack[0], "rof", noise=9).recipe.to_json())
    for alike in ("", "--model rof --strength 1", "--recipe same.json"):
        assert warnings(f"denoise {alike}") == ""
    for line, way in {
        "denoise --preserve-flux --strength 2": "for viewing and at strength 1",
        "denoise --model llt": "by the model rof",
        "denoise --noise rician": "without Rician noise",
        "denoise --recipe other.json": "by another recipe",
        "destripe": "to denoise",
    }.items():
        assert f"warning: a.npy: The earlier result was made {way}, unlike" in warnings(line)
    Path("b.npy.recipe.json").unlink()
    assert "are unknown" in warnings("denoise")


def test_each_series_and_position_gets_a_result(stack):
    with tifffile.TiffWriter("two.ome.tif") as file:
        file.write(stack, metadata={"axes": "ZYX", "Name": "../<b>"})
        file.write(stack[:5] * 2, metadata={"axes": "TYX"})
    assert tvdenoise("denoise two.ome.tif -o out --suffix .npy").exit_code == 0
    first, second = results("out")
    assert first == "two_0_b.npy"
    assert np.load(f"out/{second}").mean() == pytest.approx(1000, abs=3)
    assert tvdenoise("info two.ome.tif").stdout.count("series") == 2

    places = np.stack([stack, 2 * stack]).reshape(2, 3, 2, 20, 24)
    tifffile.imwrite("places.tif", places, metadata={"axes": "RTCYX"})
    assert tvdenoise("denoise places.tif -o p.ome.zarr").exit_code == 0
    image = tv.io.read("p_position1.ome.zarr")
    assert (image.axes, round(np.mean(np.asarray(image.data)), -1)) == ("TCYX", 1000)


@pytest.mark.parametrize(
    ("stated", "option", "factors"),
    [
        ({}, "Z=5", (0.2, 1, 1)),
        ({}, "2um,500nm,0.5um", (0.25, 1, 1)),
        ({"resolution": (20000, 20000), "resolutionunit": 3}, "Z=2um", (0.25, 1, 1)),
        ({"resolution": (20000, 20000), "resolutionunit": 3}, "", (1, 1, 1)),
    ],
)
def test_spacing_counts_in_any_unit(stated, option, factors, stack):
    tifffile.imwrite("a.tif", stack, **stated)
    assert (
        tvdenoise("denoise a.tif -o b.ome.tif" + f" --spacing {option}" * bool(option)).exit_code
        == 0
    )
    assert tv.io.read_recipe("b.ome.tif").factors == pytest.approx(factors)
    if not option:
        image = tv.io.read("a.tif")
        lazy = tv.denoise(image.data, "rof", noise=20, axes=image.axes, spacing=image.spacing)
        assert lazy.recipe.factors == factors
        assert "X 0.5 µm (Z not stated" in tvdenoise("info a.tif").stdout


@pytest.mark.parametrize(
    ("option", "cause"), [("Z=2um", "Y and X too"), ("Z=2s", "seconds"), ("Z=2 parsec", "unit")]
)
def test_spacing_that_cannot_count_is_refused(option, cause, stack):
    np.save("a.npy", stack)
    assert cause in tvdenoise(f"denoise a.npy -o b.npy --spacing {option.replace(' ', '')}").stderr


def test_a_flipped_mask_is_turned_back_or_refused(stack):
    flip = np.diag([-1.0, 1, 1, 1])
    flip[0, 3] = 5
    inside = np.zeros(stack.shape, np.uint8)
    inside[:2] = 1
    nib.save(nib.Nifti1Image(stack, np.eye(4)), "a.nii")
    nib.save(nib.Nifti1Image(inside[::-1], flip), "mask.nii")
    assert tvdenoise("denoise a.nii -o b.npy --mask mask.nii").exit_code == 0
    assert (np.load("b.npy") != stack).any(axis=(1, 2)).tolist() == [True] * 2 + [False] * 4
    nib.save(nib.Nifti1Image(inside, np.diag([-1.0, 1, 1, 1])), "mask.nii")
    assert "mask's affine is flipped" in tvdenoise("denoise a.nii -o c.npy --mask mask.nii").stderr


def test_an_output_below_a_file_is_refused_before_the_solve(stack, monkeypatch):
    np.save("a.npy", stack)
    monkeypatch.delattr("napari_tvdenoise.api.denoise")
    assert "a.npy is a file" in tvdenoise("denoise a.npy -o a.npy/b.npy").stderr


@pytest.mark.parametrize("command", ["", "denoise", "deblur", "decompose", "info", "demo"])
def test_help_shows_no_python(command):
    text = CliRunner().invoke(app, [*command.split(), "--help"]).stdout
    assert "--help" in text
    assert "<" not in text


def test_unrelated_images_are_not_taken_for_a_stack(rng):
    scenes = [np.kron(rng.normal(100, 30, (12, 12)), np.ones((8, 8))) for _ in range(3)]
    folders = {"apart/img": scenes, "named/z": scenes, "alike/img": [scenes[0]] * 3}
    for name, planes in folders.items():
        Path(name).parent.mkdir()
        for k, plane in enumerate(planes):
            np.save(f"{name}{k}.npy", rng.normal(plane, 20))
    refused = tvdenoise("denoise apart -o a.npy")
    assert (refused.exit_code, "seem unrelated" in refused.stderr) == (2, True)
    for k, words in enumerate(["apart --axes TYX", "named", "alike"]):
        assert tvdenoise(f"denoise {words} -o {k}.npy --strength 0").exit_code == 0
        assert np.load(f"{k}.npy").shape == (3, 96, 96)


def test_the_gist_is_printed_and_not_measured_when_quiet(camera, rng, monkeypatch):
    np.save("a.npy", rng.normal(camera[:64, :64], 20))
    assert "; give --preserve-flux to keep" in tvdenoise("denoise a.npy -o b.npy").stdout
    monkeypatch.delattr("napari_tvdenoise.assessment.gist")
    assert tvdenoise("denoise a.npy -o c.npy --quiet").output == ""
