"""How the tasks differ in a panel. Their options are declared in `options`."""

from collections.abc import Callable
from dataclasses import dataclass

from napari_tvdenoise.calibration.decomposition import calibrate_decomposition
from napari_tvdenoise.models import BY_NAME, Model
from napari_tvdenoise.recipe import Recipe, Task


@dataclass(frozen=True)
class TaskTraits:
    """What a panel must know of a task.

    Attributes
    ----------
    result
        The word for its result, in the names of layers and files.
    models
        Those to choose from. A task that has some measures the noise.
    calibrate
        For a task that keeps no calibration: makes its recipe from a request,
        `Options.parameters` and ``check``.
    remainder
        The word for a second image, with which the result adds up to the input.
    summary
        What the status says was done, if that does not depend on the noise.
    activity
        What the status says while it calibrates.
    needs_psf
        Whether it asks for a PSF, and so for the voxel size.
    only_denoises
        Whether calibration may use neighbouring frames, and correct the bias of Rician noise.
    removes_stripes
        Whether it looks at each channel's planes alone, with no guide, voxel size or maps.
    """

    result: str
    models: tuple[type[Model], ...] = ()
    calibrate: Callable[..., Recipe] | None = None
    remainder: str = ""
    summary: str = ""
    activity: str = "Measuring the noise…"
    needs_psf: bool = False
    only_denoises: bool = False
    removes_stripes: bool = False

    @property
    def has_model(self) -> bool:
        """Whether the user chooses a model, and may describe the noise."""
        return bool(self.models)


TASKS: dict[Task, TaskTraits] = {
    "denoise": TaskTraits("denoised", tuple(BY_NAME.values()), only_denoises=True),
    "deblur": TaskTraits(
        "deblurred", tuple(model for model in BY_NAME.values() if model.deblurs), needs_psf=True
    ),
    "decompose": TaskTraits(
        "cartoon",
        calibrate=calibrate_decomposition,
        remainder="texture",
        summary="Split into a cartoon and a texture.",
        activity="Working…",
    ),
    "destripe": TaskTraits(
        "destriped",
        remainder="stripes",
        summary="The stripes were removed, and the noise was left.",
        activity="Looking for stripes…",
        removes_stripes=True,
    ),
}
