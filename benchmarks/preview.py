"""From a move of the slider to new pixels in the preview layer, in a real viewer.

xvfb-run -a python benchmarks/preview.py
"""

import time
from functools import partial

import napari
import numpy as np
from common import fastest, noisy, row, table
from qtpy.QtCore import QEventLoop, QTimer
from skimage import data

import napari_tvdenoise as tv
from napari_tvdenoise.widgets.preview import DEBOUNCE_MILLISECONDS


def idle(milliseconds):
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def main():
    image = noisy(np.tile(data.camera(), (2, 2)), 20).astype(np.float32)
    viewer = napari.Viewer()
    viewer.add_image(image)
    _, panel = viewer.window.add_plugin_dock_widget("napari-tvdenoise", "Denoise")
    idle(500)
    viewer.reset_view()
    idle(500)
    panel.preview.value = True
    while panel.live.layer is None or panel.live.background.busy:
        idle(200)
    assert panel.live.layer.data.shape == image.shape
    arrivals = []
    panel.live.layer.events.data.connect(lambda: arrivals.append(time.perf_counter()))
    waits, solves = [], []
    for strength in (0.95, 1.05) * 6:
        arrivals.clear()
        start = time.perf_counter()
        panel.form.strength.value = strength
        idle(1000)
        waits.append(arrivals[0] - start)
        recipe = tv.denoise(image, strength=strength).recipe
        solves += fastest(partial(tv.apply, image, recipe, maps=False), repeats=1)
    wait, solve = 1000 * np.median(waits), 1000 * np.median(solves)
    table(
        "View", "slider to layer (ms)", "library (ms)", "debounce (ms)", "ratio, less the debounce"
    )
    row(
        "1024²",
        round(wait),
        round(solve),
        DEBOUNCE_MILLISECONDS,
        (wait - DEBOUNCE_MILLISECONDS) / solve,
    )
    viewer.close()


if __name__ == "__main__":
    main()
