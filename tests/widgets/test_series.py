"""A time-lapse in a real viewer."""

import numpy as np
import pytest

import napari_tvdenoise as tv
from napari_tvdenoise import samples


@pytest.fixture
def movie():
    return samples.movie().image.data[:24, :64, :80]


def test_neighbouring_frames_are_offered_previewed_and_traced(viewer, dock, settle, run, movie):
    viewer.add_image(movie)
    panel = dock()
    form, tracer = panel.form, panel.evidence.tracer
    form.model.value = "rof"
    assert form.neighbours.native.isHidden()
    form.buttons.rows[0]["T"].native.click()
    assert not form.neighbours.native.isHidden()
    assert form.neighbours.value
    getattr(viewer, "scene", viewer).camera.zoom /= 2
    panel.preview.value = True
    panel.folds["check"].set_open(True)
    viewer.cursor.position = 0, 30.2, 40.8
    settle(panel.forecast, panel.live, tracer)
    expected = tv.denoise(movie, "rof", axes="TYX", smooth="auto")
    assert form.gain.value.split()[2] + " dB" in expected.notes[0]
    frame = viewer.dims.current_step[0]
    np.testing.assert_allclose(panel.live.layer.data[0], expected.image[frame], atol=0.02)
    np.testing.assert_array_equal(tracer.trace.raw, movie[:, 30, 41])
    np.testing.assert_allclose(tracer.trace.restored, expected.image[:, 30, 41], atol=0.02)

    np.testing.assert_array_equal(run(panel).data, expected.image)
    viewer.add_shapes([[(9.6, 19.6), (9.6, 29.4), (14.4, 29.4), (14.4, 19.6)]])
    settle(tracer)
    inside = expected.image[:, 10:15, 20:30].mean(axis=(1, 2))
    np.testing.assert_allclose(tracer.trace.restored, inside, rtol=1e-5)

    form.neighbours.value = False
    assert form.gain.native.isHidden()
    np.testing.assert_array_equal(run(panel).data, tv.denoise(movie, "rof", axes="TYX").image)


def test_a_short_axis_that_nothing_names_may_be_channels(viewer, dock, movie):
    viewer.add_image(movie.reshape(3, 8, 64, 80))
    form = dock().form
    assert not form.neighbours.native.isHidden()
    assert not form.neighbours.value
    assert not form.settings(form.layer.value).is_open
