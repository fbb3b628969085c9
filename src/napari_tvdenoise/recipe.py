"""The record of every decision that a result depends on."""

import json
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
import pydantic_core
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from napari_tvdenoise.models import BY_NAME, Model
from napari_tvdenoise.noise import Noise, Transform
from napari_tvdenoise.noise.description import SINCE_FORMAT_2
from napari_tvdenoise.noise.outliers import Outliers
from napari_tvdenoise.psf import MAX_PSF_SIZE

FORMAT = 2
MAX_BYTES = 2**26
MAX_CHANNELS = 4096

Task = Literal["denoise", "deblur", "decompose"]
_Letters = Annotated[str, Field(pattern="^[A-Z]{1,16}$")]
_Sentence = Annotated[str, Field(max_length=1000, pattern=r"^\PC+$")]


def model_named(name: object) -> type[Model]:
    """Return the class of the model with this name."""
    if not isinstance(name, str) or name not in BY_NAME:
        raise ValueError(f"unknown model {name!r}: the models are {', '.join(BY_NAME)}")
    return BY_NAME[name]


def describe(error: ValidationError) -> str:
    """Return one line that names the first few things that pydantic refused."""
    faults = []
    # A list whose only item is refused is reported as too short as well.
    causes = [fault for fault in error.errors() if fault["type"] != "too_short"]
    for fault in (causes or error.errors())[:3]:
        unknown = fault["type"] in ("extra_forbidden", "unexpected_keyword_argument")
        text = "unknown key" if unknown else fault["msg"].removeprefix("Value error, ")
        place = ".".join(map(str, fault["loc"]))
        faults.append(f"{place}: {text}" if place else text)
    return "; ".join(faults)[:500]


def _read_model(value: Any) -> Model:
    if isinstance(value, Model):
        return value
    if not isinstance(value, dict):
        raise ValueError("a model is an object with a name and parameters")
    parameters = dict(value)
    kind = model_named(parameters.pop("name", None))
    return TypeAdapter(kind).validate_python(parameters)


def _write_model(model: Model) -> dict[str, Any]:
    return {"name": model.name, **vars(model)}


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Blend(_Record):
    """The share of a result that is a Gaussian blur of the data, and its sigma in pixels.

    The share falls where blur and model differ by more than `limit`, in the image's units.
    """

    share: Annotated[float, Field(gt=0, le=1)]
    width: Annotated[float, Field(gt=0, le=100)]
    limit: Annotated[float, Field(gt=0)]


class Channel(_Record):
    """How one channel is treated.

    Attributes
    ----------
    model
        In the solver's units, with its iteration count. None leaves the channel as it is.
    transform
        From the image's units to the solver's.
    guide
        The gain and offset that bring the guide to the image's units.
    penalty
        Split Bregman's penalty in deblurring.
    noise
        What the survey took the noise to be. Pixels in regions of its ``padding`` value
        are left as they are. An ``uneven`` level is measured in each window, and
        ``heavy_tails`` are pulled in. The rest is for the record.
    spread
        The noise's sigma in the solver's units, once heavy tails are pulled in.
    outliers
        The rule for hot and dead pixels, which are mended before all else.
    blend
        What a plain blur adds to the model's result.
    """

    model: Annotated[Model, PlainValidator(_read_model), PlainSerializer(_write_model)] | None = (
        None
    )
    transform: Transform = Transform()
    guide: tuple[float, float] = (1.0, 0.0)
    penalty: Annotated[float, Field(gt=0)] = 1.0
    noise: Noise | None = None
    spread: Annotated[float, Field(gt=0, le=100, exclude_if=lambda spread: spread == 1)] = 1.0
    outliers: Annotated[Outliers | None, SINCE_FORMAT_2] = None
    blend: Annotated[Blend | None, SINCE_FORMAT_2] = None

    @property
    def looks_at_planes(self) -> bool:
        """Whether any step compares pixels along the last two smoothed axes."""
        noise = self.noise
        return bool(self.outliers or (noise and (noise.uneven or noise.heavy_tails)))

    @model_validator(mode="after")
    def _is_settled(self) -> Self:
        if self.model and (self.model.iterations is None or self.model.peak_field):
            raise ValueError("a recipe's model needs its iterations, and any peak")
        return self


class PSF(_Record):
    """A normalised point spread function along the smoothed axes, row by row."""

    shape: tuple[Annotated[int, Field(ge=1)], ...]
    values: Annotated[tuple[float, ...], Field(max_length=MAX_PSF_SIZE, repr=False)]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if math.prod(self.shape) != len(self.values) or abs(sum(self.values) - 1) > 1e-3:
            raise ValueError("the values must fill the shape and sum to 1")
        return self

    @property
    def array(self) -> NDArray[np.float64]:
        """The values in their shape."""
        return np.reshape(self.values, self.shape)


class Recipe(_Record):
    """Everything global that the survey decided: frozen, versioned, plain data.

    Applying a recipe to a tile is a pure function. So a preview, the whole image, a
    batch of files and a cluster all give the same pixels.

    Attributes
    ----------
    format
        The version of the JSON form. A recipe keeps the one that it was read with.
    scheme
        The iteration that the counts refer to.
    model
        The model's name. Its parameters are in `channels`.
    strength
        For the record: it is already part of the parameters.
    axes
        Those of the image that the recipe was made from.
    smooth, factors, overlap
        The smoothed axes; and for each, what its differences are multiplied by, and how
        many pixels a tile reads beyond itself.
    guided, masked
        Whether a guide or a mask must be given again.
    preserve_flux
        Whether objects get back the summed intensity that smoothing took from them.
    notes
        What the survey had to say of the image that the recipe was made from.

    Examples
    --------
    >>> import numpy as np, napari_tvdenoise as tv
    >>> image = np.random.default_rng(0).normal(100, 5, (32, 32))
    >>> result = tv.denoise(image)
    >>> recipe = tv.Recipe.from_json(result.recipe.to_json())
    >>> np.array_equal(tv.apply(image, recipe).image, result.image)
    True
    """

    format: Literal[1, 2] = 2
    scheme: Literal["primal-dual-1"] = "primal-dual-1"
    task: Task
    model: str
    strength: Annotated[float, Field(ge=0)] = 1.0
    axes: _Letters
    smooth: _Letters
    factors: tuple[Annotated[float, Field(gt=0, le=1000)], ...]
    overlap: tuple[Annotated[int, Field(ge=0)], ...]
    couple_channels: bool = False
    guided: bool = False
    masked: bool = False
    non_negative: bool = False
    channels: Annotated[tuple[Channel, ...], Field(min_length=1, max_length=MAX_CHANNELS)]
    psf: PSF | None = None
    preserve_flux: Annotated[bool, SINCE_FORMAT_2] = False
    notes: Annotated[tuple[_Sentence, ...], SINCE_FORMAT_2] = ()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        kind = model_named(self.model)
        models = [channel.model for channel in self.channels if channel.model]
        if any(type(model) is not kind for model in models):
            raise ValueError(f"every channel's model must be {self.model!r}")
        if self.couple_channels and len(set(models)) > 1:
            raise ValueError("coupled channels must share one model")
        count = len(self.smooth)
        if len(set(self.smooth) & set(self.axes) - set("CS")) != count:
            raise ValueError("smooth must be distinct letters of axes, neither C nor S")
        if {len(self.factors), len(self.overlap)} != {count}:
            raise ValueError("factors and overlap need one entry for each smoothed axis")
        if (self.task == "deblur") != (self.psf is not None):
            raise ValueError("a recipe has a psf if its task is deblur, and only then")
        if self.psf and not (kind.deblurs and len(self.psf.shape) == count):
            raise ValueError("psf needs the smoothed axes, and a model that deblurs")
        if count < 2 and any(channel.looks_at_planes for channel in self.channels):
            raise ValueError("outliers, heavy tails and uneven noise need two smoothed axes")
        if self.psf and (
            is_uneven(self) or self.preserve_flux or any(c.blend for c in self.channels)
        ):
            raise ValueError("uneven noise, a blend and preserve_flux do not go with a psf")
        if self.format == 1 and not self._fits_format_1:
            raise ValueError("it holds decisions that format 1 does not have: make its format 2")
        return self

    @property
    def _fits_format_1(self) -> bool:
        def fits(c: Channel) -> bool:
            tables = c.transform.curve or c.transform.bias or (c.noise and c.noise.curve)
            return not (tables or c.looks_at_planes or c.blend or c.spread != 1)

        return not (self.preserve_flux or self.notes) and all(map(fits, self.channels))

    def __str__(self) -> str:
        noises = [c.noise for c in self.channels if c.noise]
        found = Noise(channels=tuple(noises)) if len(noises) > 1 else next(iter(noises), None)
        return f"{self.model} model" + (f"; {found}" if found else "")

    def to_json(self) -> str:
        """Return the recipe as JSON text."""
        return self.model_dump_json(indent=None if self.psf else 2)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read a recipe from JSON, as text or as a file's bytes in UTF-8, -16 or -32.

        A recipe is data: reading one runs nothing.

        Raises
        ------
        ValueError
            If it is no recipe that this version can follow, naming the reason.
        """
        if not isinstance(text, str | bytes):
            raise TypeError(f"a recipe's JSON must be str or bytes, not {type(text).__name__}")
        if len(text) > MAX_BYTES:
            raise ValueError(f"a recipe is at most {MAX_BYTES // 2**20} MiB; this is larger")
        try:
            if isinstance(text, bytes):
                text = text.decode(json.detect_encoding(text))
            # Unlike the standard library's, this parser refuses deep nesting at once.
            record = pydantic_core.from_json(text.lstrip("\ufeff").encode())
        except ValueError as error:
            raise ValueError(f"the recipe is not valid JSON: {error}") from None
        if not isinstance(record, dict) or "format" not in record:
            raise ValueError("this JSON is not a recipe: it has no 'format' key")
        if isinstance(record["format"], int) and record["format"] > FORMAT:
            raise ValueError(
                f"the recipe has format {record['format']}, which is newer than the format "
                f"{FORMAT} that this version reads: upgrade napari-tvdenoise"
            )
        try:
            return cls.model_validate(record)
        except ValidationError as error:
            raise ValueError(f"the recipe is not valid: {describe(error)}") from None


def is_uneven(recipe: Recipe) -> bool:
    """Tell whether any channel's noise has a level that is measured in each window."""
    return any(c.model and c.noise and c.noise.uneven for c in recipe.channels)
