"""The report, read back by an HTML parser."""

import base64
import io
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image as Pillow
from pydicom import dcmread
from pydicom.data import get_testdata_file
from typer.testing import CliRunner

import napari_tvdenoise as tv
from napari_tvdenoise.arrays.layout import Layout
from napari_tvdenoise.arrays.lazy import LazyArray
from napari_tvdenoise.batch.results import open_result
from napari_tvdenoise.cli.commands import app
from napari_tvdenoise.io.metadata import ChannelInfo, Metadata
from napari_tvdenoise.report import Entry, make_entry, references, write_report
from napari_tvdenoise.report.methods import describe_methods
from napari_tvdenoise.restoration import Restoration

QUICK = "--model", "rof", "-p", "weight=9", "-p", "iterations=5", "--quiet"


class Page(HTMLParser):
    def __init__(self, path="r.html"):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(path).read_text("utf-8"))
        self.text = "\n".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)

    def pictures(self, name):
        sources = (x["src"] for tag, x in self.tags if tag == "img" and x["alt"] == name)
        files = (io.BytesIO(base64.b64decode(source.partition(",")[2])) for source in sources)
        return [np.asarray(Pillow.open(file), float) for file in files]

    def styles(self, kind):
        return [x["style"] for _, x in self.tags if x.get("class", "").startswith(kind)]


def tvdenoise(*words):
    return CliRunner().invoke(app, list(words), catch_exceptions=False)


def correlation(a, b):
    return np.corrcoef(a.ravel(), b.ravel())[0, 1]


@pytest.fixture(autouse=True)
def noisy(camera, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return rng.normal(camera[60:108, 60:120], 10).astype(np.float32)


@pytest.fixture
def unassessed(monkeypatch):
    """Leave out the measurements, which take most of a report's time."""
    monkeypatch.setattr("napari_tvdenoise.report.entry.Measurements", lambda *_: None)


def test_a_report_shows_the_result_and_stands_alone(noisy):
    names = "<script>alert(1)</script>", "GFP & $\\frac$"
    data, metadata = np.stack([noisy, noisy[::-1]]), Metadata("Doe", tuple(map(ChannelInfo, names)))
    sizes, units = {"Y": 0.2, "X": 0.1}, dict.fromkeys("YX", "micrometer")
    tv.io.write("a&b.ome.tif", tv.io.Image(data, "CYX", sizes, units, metadata=metadata))
    ran = tvdenoise(
        "denoise", "a&b.ome.tif", "-o", "o.nrrd", "--model", "rof", "--report", "r.html"
    )
    assert (ran.exit_code, ran.stderr) == (0, "")
    assert "of their light" in ran.stdout
    page, recipe = Page(), tv.io.read_recipe("o.nrrd")
    assert not {tag for tag, _ in page.tags} & {"script", "link", "iframe", "object"}
    links = [value for _, x in page.tags for key, value in x.items() if key in ("src", "href")]
    assert all(link.startswith(("data:image/", "#")) for link in links)
    assert all(name in page.text for name in (*names, "a&b.ome.tif"))
    assert "Doe" not in page.text

    result = tv.apply(data, recipe).image
    for name, arrays in {"Before": data, "After": result, "Removed": data - result}.items():
        assert min(map(correlation, page.pictures(name), arrays)) > 0.995
        assert len(page.pictures(name)) == 2
    assert page.styles("frame")[0].startswith(f"aspect-ratio:{6 / 9.6:.4f};")
    assert (page.styles("bar")[0], "2 µm" in page.texts) == ("width:33.33%", True)
    assert tv.Recipe.from_json(next(x for x in page.texts if x.startswith("{"))) == recipe
    spots = tv.assess(data, recipe).channels[0].spots[1.3]
    row = page.texts.index("sigma 1.3 px")
    assert page.texts[row + 1 : row + 4] == [f"{share:z.0%}" for share in spots.values()]


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("deblur a.npy --sigma 1 --model rof", {"Difference", "Noise level function"}),
        ("decompose a.npy --scale 3", {"Cartoon", "Texture"}),
        ("denoise line.npy --model rof", {"Line profile"}),
        ("denoise rgb.npy --model rof --no-couple-channels", {"Removed", "Noise level function"}),
    ],
)
def test_every_task_and_kind_of_image_is_shown(words, shown, noisy):
    for name, data in {"a": noisy, "line": noisy.ravel(), "rgb": np.dstack([noisy] * 3)}.items():
        np.save(name, data)
    ran = tvdenoise(*words.split(), "-o", "b.npy", "--report", "r.html", "--quiet")
    assert (ran.exit_code, "report" in ran.stderr) == (0, False)
    assert shown <= {x["alt"] for tag, x in Page().tags if tag == "img"}


@pytest.mark.usefixtures("unassessed")
def test_a_batch_lists_every_file_and_a_rerun_shows_the_earlier_results(noisy, monkeypatch):
    Path("in").mkdir()
    np.save("in/a.npy", noisy)
    Path("in/bad.tif").touch()
    Path("in/notes.txt").write_text("no image")
    line = "denoise", "in", "-o", "out", "--report", "in/r.html", *QUICK
    assert tvdenoise(*line).exit_code == 1
    first = Page("in/r.html")
    assert "1 done, 1 failed, 1 skipped." in first.texts
    assert "cannot read bad.tif: the file is empty" in first.texts
    assert tvdenoise(*line).exit_code == 2
    monkeypatch.delattr(Restoration, "__call__")
    tvdenoise(*line, "--skip-existing")
    again = Page("in/r.html")
    assert "1 done earlier, 1 failed, 1 skipped." in again.texts
    np.testing.assert_array_equal(again.pictures("After"), first.pictures("After"))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.npy -o b.npy --report r.txt", ".html"),
        ("a.npy -o b.npy --report mine.html --skip-existing", "exists"),
        ("a.npy -o b.npy --report a.npy/r.html", "is a file"),
        ("a.npy mine.html -o out --report mine.html --overwrite", "is the input"),
        ("a.npy -o b.zarr --report b.zarr/r.html", "of its own"),
        ("a.npy -o b.npy --report r.html --save-recipe r.html", "of its own"),
    ],
)
def test_a_bad_path_is_refused_before_any_work(words, cause, noisy):
    np.save("a.npy", noisy)
    Path("mine.html").write_text("mine")
    ran = tvdenoise("denoise", *words.split())
    assert (ran.exit_code, cause in ran.stderr) == (2, True)
    assert sorted(path.name for path in Path().iterdir()) == ["a.npy", "mine.html"]
    assert Path("mine.html").read_text() == "mine"


def test_a_failed_write_keeps_the_earlier_report(monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    write_report("r.html", [Entry("first", "failed")])
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match=r"r\.html: No space"):
        write_report("r.html", [Entry("second", "failed")], overwrite=True)
    assert ("first" in Page().texts, len(list(Path().iterdir()))) == (True, 1)


@pytest.mark.usefixtures("unassessed")
def test_no_patients_details_get_in(noisy, tmp_path):
    (folder := tmp_path / "in/Jane Roe 1950/Roe CT").mkdir(parents=True)
    header = dcmread(get_testdata_file("CT_small.dcm", download=False))
    header.PatientName = header.SeriesDescription = header.PatientID = "Roe^Jane"
    header.save_as(folder / "Roe.dcm")
    shutil.copy(folder / "Roe.dcm", broken := folder.parent / "Roe broken.dcm")
    broken.write_bytes(broken.read_bytes()[:3000])
    (folder / "Letter to Roe.pdf").write_text("Dear")
    (folder.parent / "bad.npy").touch()
    with tifffile.TiffWriter(folder.parent / "two.ome.tif") as file:
        for name in ("Roe, left", "Roe, right"):
            file.write(noisy, metadata={"axes": "YX", "Name": name})
    for source in "in", str(tmp_path / "in"):  # The second run fails, naming each result.
        Path("r.html").unlink(missing_ok=True)
        tvdenoise("denoise", source, "-o", "Roe out", "--report", "r.html", *QUICK)
        page = Page()
        assert {"DICOM image", "two.ome.tif, series 1", "bad.npy"} <= set(page.texts)
        assert len(page.pictures("After")) == (3 if source == "in" else 0)
        assert not any(word in page.text for word in ("Roe", "Jane", "1950", tmp_path.name))

    image = tv.io.read(folder)
    recipe = tv.denoise(noisy, tv.models.ROF(9, iterations=5)).recipe
    entry = make_entry("Roe", image, image.data, recipe, [f"See {folder}/a.tif for more."])
    assert (entry.title, entry.notes) == ("DICOM image", ("See a.tif for more.",))


@pytest.mark.parametrize(
    ("axes", "suffix"),
    [
        *(("ZCYX", x) for x in (".ome.tif", ".tif", ".ome.zarr", ".nii", ".nrrd", ".npy")),
        *(("YXS", x) for x in (".png", ".tif", ".ome.zarr", ".nii", ".nrrd")),
        *(("XYZT", x) for x in (".ome.tif", ".tif", ".nii", ".mrc", ".npy")),
        ("TYX", ".mrc"),
        ("EYX", ".ome.tif"),
        ("ZX", ".ome.tif"),
        ("X", ".npy"),
    ],
)
def test_a_result_is_read_back_in_its_inputs_order(axes, suffix, rng):
    shape = (3,) * len(axes)  # So that no length tells one axis from another.
    image = tv.io.Image(rng.integers(0, 255, shape, np.uint8), axes)
    tv.io.write(path := Path(f"a{suffix}"), image)
    window = (slice(1, 3),) * len(image.axes)
    np.testing.assert_array_equal(open_result(path, image).data[window], image.data[window])


@pytest.mark.usefixtures("unassessed")
def test_deconvolved_spots_do_not_blacken_the_rest(noisy):
    recipe, sharp = tv.deblur(noisy, tv.GaussianPSF(1), "rof", noise=10).recipe, noisy.copy()
    sharp[::10, ::10] = 1e5
    write_report("r.html", [make_entry("a", tv.io.Image(noisy, "YX"), sharp, recipe)])
    page = Page()
    assert np.ptp(page.pictures("Before")[0]) == 255
    assert "FWHM of 2.35 × 2.35" in page.texts[page.texts.index("PSF") + 1]


@pytest.mark.usefixtures("unassessed")
def test_a_vast_image_costs_one_plane(noisy):
    pixels = []

    def read(window):
        shape = [part.stop - part.start for part in window]
        pixels.append(np.prod(shape))
        return np.resize(noisy, shape)

    vast = LazyArray(read, (5000, 40_000, 40_000), noisy.dtype, ())
    recipe = tv.denoise(noisy, tv.models.ROF(9, iterations=5)).recipe
    entry = make_entry("vast", tv.io.Image(vast, "ZYX"), vast, recipe)
    assert sum(pixels) <= 3 * 1024**2
    assert entry.size < 2**20


@pytest.mark.usefixtures("unassessed")
def test_a_masked_plane_is_passed_over_and_missing_pixels_are_marked(noisy):
    stack, mask = np.stack([noisy] * 5), np.zeros((5, *noisy.shape), bool)
    mask[1, 10:], stack[:, 20, 30] = True, np.nan
    result = tv.denoise(stack, tv.models.ROF(9, iterations=5), smooth="YX", mask=mask)
    entry = make_entry("a", tv.io.Image(stack, "ZYX"), result.image, result.recipe, mask=mask)
    write_report("r.html", [entry])
    page = Page()
    assert "At Z = 1 of 5" in page.text
    is_coloured = np.ptp(page.pictures("Removed")[0], axis=-1) > 0
    np.testing.assert_array_equal(is_coloured, ~mask[1] | np.isnan(stack[1]))


@pytest.mark.parametrize(
    ("restore", "said", "unsaid"),
    [
        (
            lambda x: tv.denoise(x, "rof", noise=10),
            ["σ = 10", "SURE", "Rudin"],
            ["Anscombe", "sum"],
        ),
        (
            lambda x: tv.denoise(
                x, "rof", noise=tv.Noise("poisson-gaussian", gain=2), preserve_flux=True, strength=2
            ),
            [
                "gain 2, with σ = 0 at an intensity of 0",
                "Anscombe, 1948",
                "preserve summed",
                "strength of 2",
            ],
            ["explicitly"],
        ),
        (
            lambda x: tv.denoise(x, tv.models.ROF(9, iterations=5)),
            ["explicitly", "weight = 9", "5 iterations"],
            ["SURE", "noise was", "outliers"],
        ),
        (
            lambda x: tv.deblur(
                x, tv.GaussianPSF(1), "rof", noise=tv.Noise("poisson-gaussian", gain=2)
            ),
            ["deconvolved", "Lucy, 1974", "FWHM of 2.35 × 2.35", "fixed rule"],
            ["SURE", "Anscombe", "least squares"],
        ),
        (lambda x: tv.denoise(x, "rof", strength=0), ["without any smoothing"], ["SURE"]),
    ],
)
def test_the_methods_are_true_to_the_recipe(restore, said, unsaid, noisy):
    methods = describe_methods(restore(noisy).recipe, Layout.of(noisy.shape, "YX"))
    assert [x for x in (*said, tv.__version__) if x not in methods.text] == []
    assert [x for x in unsaid if x in methods.text] == []
    assert all(reference.citation in methods.text for reference in methods.references)


def test_every_model_is_cited_as_its_docstring_has_it():
    assert references.MODELS.keys() == tv.models.BY_NAME.keys()
    for name, (_, cited) in references.MODELS.items():
        if "References" in (text := tv.models.BY_NAME[name].__doc__):
            assert cited[-1].authors[0] in text
            assert f"({cited[-1].year})" in text
