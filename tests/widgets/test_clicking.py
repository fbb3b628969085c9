"""Ordinary clicking, in any order."""

import os
import random

import numpy as np
import pytest

from napari_tvdenoise.restoration import Restoration
from napari_tvdenoise.widgets.background import whole_image
from napari_tvdenoise.widgets.demo import open_demo
from napari_tvdenoise.widgets.layers.conversion import PREVIEW

ROF = "Total variation (ROF)"


def press_b(viewer):
    next(action for key, action in viewer.keymap.items() if str(key) == "B")(viewer)


def close(viewer, panel):
    if hasattr(viewer, "window"):
        viewer.window.remove_dock_widget(panel.native)
    else:
        panel.native.setParent(None)


def previews(viewer):
    return [layer for layer in viewer.layers if PREVIEW in layer.metadata]


@pytest.mark.parametrize("then", ["run", "close"])
@pytest.mark.usefixtures("drawn")
def test_a_preview_that_was_shown_in_3d_is_removed_safely(then, viewer, dock, settle, noisy, qtbot):
    viewer.add_image(noisy := noisy[:8, :24, :28])
    panel = dock(ROF)
    panel.preview.value = True
    settle(panel.live)
    viewer.dims.ndisplay = 3
    settle(panel.live)
    assert panel.live.layer.data.shape == noisy.shape
    panel.flip()
    qtbot.wait(200)
    if then == "run":
        panel.run()
    else:
        close(viewer, panel)
    settle(panel)
    viewer.add_image(noisy)
    assert viewer.screenshot(flash=False)[..., :3].any()
    assert not previews(viewer)


@pytest.mark.parametrize("selected", [[0], [0, 1]])
@pytest.mark.usefixtures("drawn")
def test_the_preview_of_a_composite_looks_as_the_result_does(
    selected, viewer, dock, run, settle, picture
):
    channels = viewer.add_image(np.stack([picture, picture[::-1]]), channel_axis=0)
    panel = dock(ROF)
    panel.form.all_channels.value = False
    viewer.layers.selection.active = channels[selected[0]]
    viewer.layers.selection = {channels[k] for k in selected}
    settle(panel.live)
    before = viewer.screenshot(flash=False).astype(int)
    panel.preview.value = True
    settle(panel.live)
    previewed = viewer.screenshot(flash=False).astype(int)
    press_b(viewer)
    np.testing.assert_array_equal(viewer.screenshot(flash=False), before)
    run(panel)
    # A screen pixel on the border of two image pixels may fall to either.
    assert np.mean(np.abs(viewer.screenshot(flash=False) - previewed) > 1) < 0.001
    assert np.abs(previewed - before).mean() > 0.5
    np.testing.assert_allclose(previewed.mean(axis=(0, 1)), before.mean(axis=(0, 1)), atol=1.5)


def test_before_is_the_source_and_a_composite_stays_whole(viewer, dock, run, settle, picture):
    channels = viewer.add_image(np.stack([picture, picture[::-1]]), channel_axis=0)
    panel = dock(ROF)
    viewer.layers.select_all()
    run(panel)
    run(panel)
    assert [done.source for done in panel.finished] == channels
    panel.preview.value = True
    settle(panel.live)
    press_b(viewer)
    assert [layer for layer in viewer.layers if layer.visible] == channels
    panel.preview.value = False
    panel.run()
    panel.cancel()
    settle(panel)
    for done in panel.finished:
        viewer.layers.remove(done.result)
    assert [layer for layer in viewer.layers if layer.visible] == channels


def test_the_key_goes_to_the_widget_last_used_and_then_back(viewer, dock, settle, picture):
    pressed = []
    viewer.bind_key("B", pressed.append)
    source = viewer.add_image(picture, blending="additive")
    first, second = dock(ROF), dock("Second order (LLT)")
    for panel in (second, first):
        panel.preview.value = True
        settle(panel.live)
    press_b(viewer)
    assert [x.visible for x in viewer.layers] == [True, False, False]
    press_b(viewer)
    close(viewer, first)
    assert [x.visible for x in viewer.layers] == [False, True]
    press_b(viewer)
    assert [x.visible for x in viewer.layers] == [True, False]
    close(viewer, second)
    press_b(viewer)
    assert (list(viewer.layers), source.visible, len(pressed)) == ([source], True, 1)


def test_a_stale_preview_says_so_and_can_be_cancelled(
    viewer, dock, settle, noisy, until, monkeypatch
):
    def endless(self, window, inner, out, check):
        while True:
            check()

    viewer.add_image(noisy)
    panel = dock(ROF)
    panel.preview.value = True
    settle(panel.live)
    assert panel.status.value.startswith("Preview. Plain noise was reduced.")
    monkeypatch.setattr(Restoration, "__call__", endless)
    panel.form.strength.value = 2
    until(lambda: panel.cancel_button.enabled)
    assert panel.status.value == "Updating the preview…"
    assert panel.news.bar.native.isVisibleTo(panel.native)
    panel.cancel_button.native.click()
    settle(panel.live)
    assert (panel.preview.value, panel.status.value, previews(viewer)) == (False, "Cancelled.", [])


def test_the_bar_moves_during_the_calibration(viewer, dock, run, picture, monkeypatch):
    viewer.add_image(picture)
    panel, seen, solve = dock(), [], whole_image.run
    monkeypatch.setattr(
        whole_image, "run", lambda *given: seen.append(panel.background.fraction) or solve(*given)
    )
    run(panel)
    assert 0.3 < seen[0] < 1


@pytest.mark.usefixtures("drawn")
def test_the_demo(viewer, settle):
    settle(open_demo(viewer))
    assert viewer.layers.selection.active.name == "cells denoised"


STEPS = int(os.environ.get("TVDENOISE_WALK", "40"))


@pytest.mark.parametrize("seed", range(1 + 3 * (STEPS > 40)))
@pytest.mark.usefixtures("drawn")
def test_a_random_walk(seed, viewer, dock, settle, qtbot, noisy):
    """For a long one, set TVDENOISE_WALK to the number of steps."""
    chance, panels, failures = random.Random(seed), {}, []
    layers, dims = viewer.layers, viewer.dims

    def add():
        small = noisy[:6, :24, :28]
        data, keywords = chance.choice(
            [
                (small, {}),
                (small[0], {"scale": (2, 2)}),
                (small.reshape(2, 3, 24, 28), {"channel_axis": 0}),
                (np.moveaxis(small[:3], 0, -1).clip(0, 255).astype(np.uint8), {"rgb": True}),
            ]
        )
        viewer.add_image(data, **keywords)

    def open_widget():
        name = chance.choice([ROF, "Second order (LLT)"])
        if name not in panels:
            panels[name] = dock(name)
            panels[name].status.changed.connect(
                lambda text: failures.extend([text] * ("failed" in text))
            )

    def some_panel(act):
        return lambda: panels and act(chance.choice(list(panels.values())))

    actions = [
        add,
        open_widget,
        lambda: len(layers) and layers.remove(chance.choice(list(layers))),
        lambda: len(layers) and setattr(layers.selection, "active", chance.choice(list(layers))),
        layers.select_all,
        lambda: setattr(dims, "ndisplay", 5 - dims.ndisplay),
        dims.roll,
        lambda: dims.set_current_step(0, chance.randrange(3)),
        *[some_panel(lambda p: setattr(p.preview, "value", not p.preview.value))] * 2,
        some_panel(lambda p: p.run_button.native.click()),
        some_panel(lambda p: p.cancel_button.native.click()),
        some_panel(lambda p: p.form.buttons.rows[0][chance.choice("ZTC")].native.click()),
        some_panel(lambda p: press_b(viewer)),
        lambda: panels and close(viewer, panels.pop(chance.choice(sorted(panels)))),
    ]
    add()
    open_widget()
    for _ in range(STEPS):
        chance.choice(actions)()
        qtbot.wait(chance.choice([0, 20, 80]))
        while len(layers) > 8:
            layers.pop(0)
        owned = [layer for panel in panels.values() for layer in panel.live.layers.values()]
        assert set(previews(viewer)) == set(owned)
    for panel in panels.values():
        close(viewer, panel)
        settle(panel, panel.live)
    assert not previews(viewer)
    assert not failures
