"""Turn the text of options into the library's keywords."""

import re
from dataclasses import fields, replace
from typing import Any

from pydantic import TypeAdapter

from napari_tvdenoise import io
from napari_tvdenoise.api import arguments
from napari_tvdenoise.arrays.layout import SPACE, read_spacing
from napari_tvdenoise.cli.options import CommandOptions
from napari_tvdenoise.io.image import length_unit, resized
from napari_tvdenoise.io.units import METRES, SECONDS, unit_named
from napari_tvdenoise.models import Model
from napari_tvdenoise.noise import Noise
from napari_tvdenoise.psf import GaussianPSF, MicroscopePSF
from napari_tvdenoise.psf.microscope import index_of
from napari_tvdenoise.recipe import model_named

_OPTICS = "microscope", *(f.name for f in fields(MicroscopePSF) if f.name != "kind")


def numbers(name: str, text: str, kind: type = float) -> list[Any]:
    """Read numbers that commas separate."""
    try:
        return [kind(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"--{name} takes numbers with commas between, not {text!r}") from None


def _pairs(name: str, parts: list[str]) -> dict[str, str]:
    if not all("=" in part for part in parts):
        raise ValueError(f"--{name} takes NAME=VALUE, not {','.join(parts)!r}")
    return {key.strip(): value.strip() for key, value in (part.split("=", 1) for part in parts)}


def _quantity(text: str) -> tuple[float, str]:
    """Read a size, and its unit or ""."""
    parts = re.fullmatch(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(.*?)\s*", text)
    try:
        if parts and (not parts[2] or unit_named(parts[2])):
            return float(parts[1]), unit_named(parts[2])
    except ValueError:
        pass
    raise ValueError(
        f"--spacing takes numbers with commas between, each with any unit such as um, not {text!r}"
    )


def with_spacing(image: io.Image, text: str) -> io.Image:
    """Give an image some sizes. One without a unit is in the file's, or else in the last's."""
    parts = text.split(",")
    if "=" not in text:
        read_spacing([_quantity(part)[0] for part in parts], image.axes)
        parts = [f"{axis}={part}" for axis, part in zip(image.axes, parts, strict=True)]
    given = {axis.upper(): _quantity(size) for axis, size in _pairs("spacing", parts).items()}
    sizes = read_spacing({axis: size for axis, (size, _) in given.items()}, image.axes)
    lengths = [unit for axis, (_, unit) in given.items() if axis in SPACE]
    length = length_unit(image) or next(filter(None, lengths), "")
    if not length_unit(image) and any(lengths[:-1]) and not all(lengths):
        raise ValueError("--spacing needs a unit on each size, or just one at the end for them all")
    units = {a: length for a in SPACE if length} | dict(image.units)
    for axis, (_, unit) in given.items():
        table = METRES if axis in SPACE else SECONDS
        if unit and unit not in table:
            raise ValueError(f"--spacing along {axis} cannot be in {unit}s")
        if unit:
            units[axis] = units[axis] if units.get(axis) in table else unit
            sizes[axis] *= table[unit] / table[units[axis]]
    if "Z" in sizes and not {"Y", "X"} & {*sizes, *image.spacing}:
        if any(lengths):
            raise ValueError("--spacing needs Y and X too, since the file gives no voxel size")
        sizes |= {axis: 1.0 for axis in "YX" if axis in image.axes}
    image = resized(image, sizes)
    return replace(image, units=units)


def calibration_keywords(task: str, options: CommandOptions, own: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords that a recipe is made from, less those left at their defaults."""
    given: dict[str, Any] = own | {
        "model": options.model,
        "parameter": options.parameter,
        "smooth": options.smooth,
        "time_factor": options.time_factor,
        "couple_channels": options.couple_channels,
    }
    keywords = {
        name: value
        for name, value in given.items()
        if value is not None and (value is not False or name in ("outliers", "couple_channels"))
    }
    if options.recipe is not None:
        if keywords:
            names = ", ".join(f"--{name.replace('_', '-')}" for name in keywords)
            raise ValueError(f"--recipe has settled everything: leave out {names}")
        return {}
    if parameters := keywords.pop("parameter", None):
        keywords["model"] = _model(options.model, _pairs("parameter", parameters))
    elif options.model not in (None, "auto"):
        model_named(options.model)
    elif options.model:
        del keywords["model"]
    if "strength" in keywords:
        arguments.number("strength", keywords["strength"], 0, arguments.MAX_STRENGTH)
    if "angle" in keywords:
        arguments.number("angle", keywords["angle"], -360, 360)
    if "noise" in keywords:
        keywords["noise"] = _noise(keywords["noise"])
    if task == "deblur":
        keywords["psf"] = _psf(keywords)
    return keywords


def _psf(keywords: dict[str, Any]) -> GaussianPSF | io.Image | dict[str, Any]:
    """Take the blur out of the keywords. A microscope's terms wait for each file's own."""
    terms = {name: keywords.pop(name) for name in _OPTICS if name in keywords}
    if ("psf" in keywords) + ("sigma" in keywords) + bool(terms) != 1:
        raise ValueError("deblur needs one of --psf, --sigma, --microscope and --recipe")
    if "psf" in keywords:
        return io.read(keywords["psf"])
    if "sigma" in keywords:
        sigma = numbers("sigma", keywords.pop("sigma"))
        return GaussianPSF(sigma if len(sigma) > 1 else sigma[0])
    for name in terms.keys() & {"wavelength", "excitation"}:
        terms[name] = numbers(name, terms[name])
    for name in terms.keys() & {"immersion", "sample"}:
        terms[name] = index_of(terms[name])
    kind = terms.pop("microscope", "auto")
    return terms | {"kind": None if kind == "auto" else kind}


def _model(name: str | None, parameters: dict[str, str]) -> Model:
    if name is None:
        raise ValueError("--parameter needs --model")
    whole = {key: int(text) if text.isdecimal() else text for key, text in parameters.items()}
    return TypeAdapter(model_named(name)).validate_python(whole)


def _noise(text: str) -> str | float | Noise:
    if "=" in text:
        given = _pairs("noise", text.split(","))
        kind = "poisson-gaussian" if "gain" in given else "gaussian"
        return TypeAdapter(Noise).validate_python({"kind": kind} | given)
    try:
        return float(text)
    except ValueError:
        return text
