"""The buttons under the news, which try again with what calibration or the file suggests."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari_tvdenoise.widgets.background.whole_image import Extras
from napari_tvdenoise.widgets.controls.form import Form
from napari_tvdenoise.widgets.controls.status import Status
from napari_tvdenoise.widgets.layers.channels import LayerGroup
from napari_tvdenoise.widgets.layers.state import state_of
from napari_tvdenoise.widgets.panels.run import Due, Runner, TooLargeError
from napari_tvdenoise.widgets.results.messages import OFFERS, STRIPES
from napari_tvdenoise.widgets.settings.options import Options
from napari_tvdenoise.widgets.settings.resolving import settings_for

_TOO_LARGE = (
    "The image does not fit in memory. Open Remove stripes, choose Run into OME-Zarr, and denoise "
    "that result."
)


class Offers:
    """Takes up an offer for the images that it is due for, and previews or runs them again.

    Parameters
    ----------
    preview
        The box that switches the preview on.
    extras
        Returns what a run is to add besides the image.
    """

    def __init__(
        self,
        viewer: Any,
        form: Form,
        status: Status,
        runner: Runner,
        preview: Any,
        extras: Callable[[], Extras],
    ) -> None:
        self._viewer, self._form, self._status = viewer, form, status
        self._runner, self._preview, self._extras = runner, preview, extras

    def show(self, due: Due) -> None:
        """Put a button under the news for each offer."""
        for key in dict.fromkeys(key for keys in due.values() for key in keys):
            groups = [group for group in due if key in due[group]]
            self._status.offer(OFFERS[key], partial(self._take, key, groups))

    def _take(self, key: str, groups: list[LayerGroup]) -> None:
        present = set(self._viewer.layers)
        if groups := [group for group in groups if present.issuperset(group.layers)]:
            with self._status.reporting():
                if key == STRIPES:
                    self._remove_stripes(groups)
                else:
                    self._set_noise(key, groups)

    def _set_noise(self, noise: str, groups: list[LayerGroup]) -> None:
        for layer in (layer for group in groups for layer in group.layers):
            state_of(layer).overrides["noise"] = noise
        self._form.refresh()
        if not self._preview.value:
            self._runner.start(self._form.jobs(groups), self._extras())

    def _remove_stripes(self, groups: list[LayerGroup]) -> None:
        options = Options("destripe", model=None, backend=self._form.backend.value)
        asked = {group: settings_for(options, group, self._viewer.layers) for group in groups}
        was_previewing, self._preview.value = self._preview.value, False
        try:
            self._runner.start(
                asked, Extras(False, False), then=partial(self._go_on, was_previewing)
            )
        except TooLargeError:
            raise ValueError(_TOO_LARGE) from None

    def _go_on(self, as_preview: bool) -> None:
        """Do the panel's own task on the images that have just lost their stripes."""
        if finished := self._runner.finished:
            self._form.layer.value = finished[0].result
            if as_preview:
                self._preview.value = True
            else:
                self._runner.start(self._form.jobs(), self._extras())
