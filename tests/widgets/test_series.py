"""A time-lapse, and its trace."""

import csv
import re
from types import SimpleNamespace

import numpy as np
import pytest

import napari_tvdenoise as tv
from napari_tvdenoise import samples


@pytest.fixture(scope="module")
def movie():
    return samples.movie().image.data[:24, :64, :80]


def test_neighbouring_frames_are_offered_previewed_and_traced(viewer, dock, settle, run, movie):
    viewer.add_image(movie)
    panel = dock()
    form, trace_view = panel.form, panel.diagnostics.trace_view
    form.model.value = "rof"
    assert form.neighbours.native.isHidden()
    form.buttons.rows[0]["T"].native.click()
    assert not form.neighbours.native.isHidden()
    assert form.neighbours.value
    panel.preview.value = True
    panel.folds["check"].set_open(True)
    viewer.cursor.position = 0, 30.2, 40.8
    settle(panel.temporal_gain, panel.live, trace_view)
    expected = tv.denoise(movie, "rof", axes="TYX", smooth="auto")
    gain = float(re.search(r"gain (\S+) dB", expected.notes[0])[1])
    less = float(re.fullmatch(r"They should give (\d+)% less error\.", form.gain.value)[1])
    assert less == pytest.approx(100 - 100 * 10 ** (-gain / 20), abs=1)
    assert "dB" not in panel.status.value
    frame = viewer.dims.current_step[0]
    np.testing.assert_allclose(panel.live.layer.data[0], expected.image[frame], atol=0.02)
    np.testing.assert_array_equal(trace_view.trace.raw, movie[:, 30, 41])
    np.testing.assert_allclose(trace_view.trace.restored, expected.image[:, 30, 41], atol=0.02)

    np.testing.assert_array_equal(run(panel).data, expected.image)
    viewer.add_shapes([[(9.6, 19.6), (9.6, 29.4), (14.4, 29.4), (14.4, 19.6)]])
    settle(trace_view)
    inside = expected.image[:, 10:15, 20:30].mean(axis=(1, 2))
    np.testing.assert_allclose(trace_view.trace.restored, inside, rtol=1e-5)

    form.neighbours.value = False
    assert form.gain.native.isHidden()
    np.testing.assert_array_equal(run(panel).data, tv.denoise(movie, "rof", axes="TYX").image)


def test_a_short_axis_that_nothing_names_may_be_channels(viewer, dock, movie):
    viewer.add_image(movie.reshape(3, 8, 64, 80))
    form = dock().form
    assert not form.neighbours.native.isHidden()
    assert not form.neighbours.value
    assert not form.settings(form.layer.value).is_open


def test_a_trace_has_seconds_and_is_saved_with_its_relative_change(
    viewer, dock, settle, click, answer, movie, tmp_path
):
    name = '=HYPERLINK("a"), é'
    units = "ms", "um", "um"
    viewer.add_image(movie, name=name, axis_labels=tuple("TYX"), scale=(50, 1, 1), units=units)
    panel = dock("Total variation (ROF)")
    panel.form.neighbours.value = False
    view = panel.diagnostics.trace_view
    viewer.cursor.position = 0, 30, 41
    click(panel.folds["check"].heading)
    settle(view)
    assert view.relative.native.isVisibleTo(panel.native)
    np.testing.assert_allclose(view.trace.seconds, 0.05 * np.arange(24))
    plain = view.plot.native.pixmap().toImage()
    view.relative.value = True
    settle(view)
    assert view.plot.native.pixmap().toImage() != plain

    answer(tmp_path / "trace.csv")
    click(view.save_button)
    settle(SimpleNamespace(background=view.saving))
    with (tmp_path / "trace.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {(row["layer"], row["region"]) for row in rows} == {(f"'{name}", "at Y 30, X 41")}
    denoised = tv.denoise(movie, "rof", axes="TYX").image[:, 30, 41]
    baseline = np.percentile(denoised, 20)
    for column, expected in {
        "time (s)": 0.05 * np.arange(24),
        "raw": movie[:, 30, 41],
        "denoised": denoised,
        "raw ΔF/F": movie[:, 30, 41] / baseline - 1,
        "denoised ΔF/F": denoised / baseline - 1,
    }.items():
        np.testing.assert_allclose([float(row[column]) for row in rows], expected, 1e-3, 1e-3)
