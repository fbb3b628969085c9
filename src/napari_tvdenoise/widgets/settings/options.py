"""What a panel does to any image. Each option is declared here, and its control follows.

What describes one image is in its `LayerState` instead. Nothing here touches Qt.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, get_args, get_type_hints

from napari_tvdenoise.api.keywords import TEXTURE_SCALE
from napari_tvdenoise.calibration.automatic import AUTO
from napari_tvdenoise.models import Model
from napari_tvdenoise.recipe import Recipe, Task
from napari_tvdenoise.widgets.settings.tasks import TASKS

VIEWING, MEASURING = "Viewing and segmenting", "Measuring"


@dataclass(frozen=True)
class Control:
    """How an option is shown.

    Attributes
    ----------
    widget
        The name of a magicgui widget, or ``"Number"`` for one that may be left empty. It
        is made with `settings`.
    tasks
        Those that have the option.
    is_keyword
        Whether it goes to the library as it is, under its own name.
    place
        Where the panel has it: above the image, just above Run, or folded away.
    """

    widget: str
    label: str
    help: str
    settings: dict[str, Any] = field(default_factory=dict)
    tasks: tuple[Task, ...] = get_args(Task)
    is_keyword: bool = False
    place: Literal["first", "last", "folded"] = "folded"


@dataclass(frozen=True)
class Options:
    """The task, the values of the controls, and any recipe that takes their place."""

    task: Task = "denoise"
    recipe: Recipe | None = None
    preserve_flux: Annotated[
        bool,
        Control(
            "RadioButtons",
            "What is the result for?",
            f"{VIEWING} gives the cleanest picture, but dims faint objects. {MEASURING} gives "
            "them back their summed intensity, and leaves a little more noise.",
            {"choices": [(VIEWING, False), (MEASURING, True)], "orientation": "horizontal"},
            tasks=("denoise",),
            place="first",
            is_keyword=True,
        ),
    ] = False
    angle: Annotated[
        float | None,
        Control(
            "Number",
            "angle (°)",
            "Counter-clockwise from the horizontal: 0 for rows, and 90 for columns. Lines at an "
            "angle that you give are removed even if they look like the specimen.",
            {"empty": "found for you"},
            tasks=("destripe",),
            place="last",
            is_keyword=True,
        ),
    ] = None
    strength: Annotated[
        float,
        Control(
            "FloatSlider",
            "strength (×)",
            "1 is the best estimate. More is smoother, and 0 changes nothing.",
            {"min": 0.0, "max": 3.0, "step": 0.05},
            place="last",
            tasks=("denoise", "deblur", "destripe"),
        ),
    ] = 1.0
    scale: Annotated[
        float,
        Control(
            "FloatSlider",
            "scale (pixels)",
            "Patterns that repeat within this many pixels count as texture.",
            {"min": 2.0, "max": 32.0, "step": 0.5},
            place="last",
            tasks=("decompose",),
        ),
    ] = TEXTURE_SCALE
    model: Annotated[
        str | Model | None,
        Control(
            "ComboBox",
            "model",
            "Automatic tries the best models on your image, and picks one.",
            {"choices": [("Automatic", AUTO)]},
            tasks=("denoise", "deblur"),
        ),
    ] = AUTO
    dtype: Annotated[
        bool | str,
        Control(
            "ComboBox",
            "result type",
            "Decimals keep what smoothing gains in dim images. The image's own type can be "
            "saved as PNG. Automatic gives that to colour pictures, and decimals to the rest.",
            {
                "choices": [
                    ("Automatic", AUTO),
                    ("As the image (for PNG)", True),
                    ("Decimals", False),
                ]
            },
        ),
    ] = AUTO
    non_negative: Annotated[
        bool,
        Control(
            "CheckBox",
            "Never below zero",
            "Keep the result at or above zero.",
            tasks=("deblur",),
            is_keyword=True,
        ),
    ] = False
    backend: Annotated[
        str,
        Control(
            "ComboBox",
            "back end",
            "Numba is many times faster. NumPy runs the same formulas.",
            {"choices": [("Numba", "numba"), ("NumPy", "numpy")]},
            is_keyword=True,
        ),
    ] = "numba"

    @property
    def keywords(self) -> dict[str, Any]:
        """Those for the library that are not at their defaults."""
        names = (name for name, control in controls_for(self.task).items() if control.is_keyword)
        return {x: getattr(self, x) for x in names if getattr(self, x) != getattr(Options, x)}

    @property
    def parameters(self) -> dict[str, Any]:
        """For a task with no model, the values that set it up, by the library's names."""
        if TASKS[self.task].has_model:
            return {}
        controls = controls_for(self.task).items()
        shown = (name for name, x in controls if x.place == "last" and not x.is_keyword)
        values = {name: getattr(self, name) for name in shown}
        return {name: round(x, 4) if isinstance(x, float) else x for name, x in values.items()}


CONTROLS: dict[str, Control] = {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(Options, include_extras=True).items()
    if hasattr(hint, "__metadata__")
}


def controls_for(task: Task) -> dict[str, Control]:
    """Return the controls that a task has."""
    return {name: control for name, control in CONTROLS.items() if task in control.tasks}
