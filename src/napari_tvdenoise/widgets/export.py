"""A run as Python or as a shell command. Names and paths are quoted, never pasted in."""

import base64
import os
import re
import shlex
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from napari_tvdenoise.io._image import known_spacing
from napari_tvdenoise.io._registry import split_name
from napari_tvdenoise.models import Model
from napari_tvdenoise.noise import Noise
from napari_tvdenoise.psf import GaussianPSF, MicroscopePSF
from napari_tvdenoise.widgets.geometry import OURS
from napari_tvdenoise.widgets.regions import Outlines
from napari_tvdenoise.widgets.session import Settings

# An option's name, or a word of which neither PowerShell nor cmd interprets any character.
_PLAIN = re.compile(r"--?[a-z][a-z-]*|\w[\w.:\\/=+-]*", re.ASCII)
# What either interprets even between double quotes. PowerShell takes curly quotes for straight.
_EXPANDED = re.compile("[%!$`“”„]")
_SINGLE_QUOTE = re.compile("['‘’‚‛]")
# What the versions of PowerShell pass to a program in different ways, however it is quoted.
_UNQUOTABLE = re.compile(r'["\r\n]|\\\Z|\A\Z')


def path_of(layer: Any) -> Path | None:
    """Return the file that a layer was read from, if any."""
    path = layer.metadata.get(OURS, {}).get("path") or layer.source.path
    return Path(path).absolute() if path else None


def as_python(settings: Settings, layers: Mapping[str, Any]) -> str:
    """Return code for napari's console. `layers` are the ``image`` and any others."""
    lines = ["import napari_tvdenoise as tv", ""]
    for role, layer in layers.items():
        array = settings.arrays.get(role)
        if isinstance(array, Outlines):
            lines[:0] = ["import base64, zlib", "import numpy as np"]
            lines.append(f"{role} = {_outlines(array)}")
        else:
            lines.append(f"{role} = viewer.layers[{layer.name!r}].data" + "[0]" * layer.multiscale)
    given = {role: role for role in layers if role != "image"}
    if settings.psf_spacing:
        given["psf"] = f"tv.MeasuredPSF(psf, spacing={settings.psf_spacing!r})"
    keywords = _keywords(settings, settings.image.axes)
    function = str(settings.task)
    if settings.recipe:
        lines.append(f"recipe = tv.Recipe.from_json({settings.recipe.model_dump_json()!r})")
        function, given = (
            "apply",
            {"recipe": "recipe"} | {k: v for k, v in given.items() if k != "psf"},
        )
    written = given | {name: _python(value) for name, value in keywords.items()}
    call = "".join(f"    {name}={text},\n" for name, text in written.items())
    return "\n".join([*lines, f"result = tv.{function}(\n    image,\n{call})", ""])


def _outlines(outlines: Outlines) -> str:
    """Return an expression for a mask: packed, since shapes in a layer may move on."""
    mask = outlines.mask()
    packed = base64.b85encode(zlib.compress(mask.tobytes())).decode()
    return (
        f"np.frombuffer(zlib.decompress(base64.b85decode({packed!r})), bool).reshape({mask.shape})"
    )


def _python(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_python, value))}]"
    prefix = (
        "tv.models."
        if isinstance(value, Model)
        else "tv." * isinstance(value, Noise | GaussianPSF | MicroscopePSF)
    )
    return prefix + repr(value)


def as_shell(settings: Settings, layers: Mapping[str, Any], recipe_path: Path | None) -> str:
    """Return a command for this system's shells. Each of its layers must come from a file."""
    paths = {role: path_of(layer) for role, layer in layers.items()}
    for role, path in paths.items():
        if path is None or isinstance(settings.arrays.get(role), Outlines):
            raise ValueError(
                f"A command needs files, and the layer {layers[role].name!r} has none: save "
                "it as an image and open that, or copy the run as Python."
            )
    source, layer = Path(str(paths.pop("image"))), layers["image"]
    output = source.with_name(f"{split_name(source)[0]}_{settings.task}.ome.tif")
    words = ["tvdenoise", settings.task, str(source), "--output", str(output)]
    # Our reader shows a file's axes in napari's order; the command reads them in the file's.
    ours = layer.metadata.get(OURS, {})
    shown = dict(zip([*layer.axis_labels, "S"], settings.image.axes, strict=False))
    axes = (
        "".join(shown.get(a, a) for a in ours["file_axes"])
        if "path" in ours
        else settings.image.axes
    )
    keywords = _keywords(settings, axes) | paths | {"series": ours.get("series")}
    if "spacing" in keywords:  # The command takes it in the file's own unit.
        keywords["spacing"] = known_spacing(settings.image)
    if settings.recipe:
        keywords = {k: v for k, v in keywords.items() if k != "psf"} | {"recipe": recipe_path}
    for name, value in keywords.items():
        flag = f"--{name.replace('_', '-')}"
        if isinstance(value, Model):
            words += [flag, value.name]
            words += [
                w for k, v in vars(value).items() if v is not None for w in ("-p", f"{k}={v}")
            ]
        elif isinstance(value, GaussianPSF):
            widths = dict(zip(settings.image.axes, value.sigma, strict=True))  # type: ignore[arg-type]
            words += ["--sigma", ",".join(str(widths[a]) for a in axes)]
        elif isinstance(value, MicroscopePSF):
            for term, given in vars(value).items():
                listed = ",".join(map(str, given)) if isinstance(given, tuple) else str(given)
                words += [f"--{term.replace('kind', 'microscope')}", listed] * (given is not None)
        elif name == "psf" and isinstance(value, list):
            words += _channel_optics(value)
        elif isinstance(value, Noise | dict):
            pairs = value if isinstance(value, dict) else vars(value)
            words += [flag, ",".join(f"{k}={v}" for k, v in pairs.items() if v)]
        elif value is False:
            words.append(f"--no-{flag[2:]}")
        elif value is not None:
            words += [flag] if value is True else [flag, str(value)]
    return _join_for_windows(words) if os.name == "nt" else shlex.join(words)


def _join_for_windows(words: Sequence[str]) -> str:
    """Return a line for both PowerShell and cmd or, if there is none, one marked for PowerShell."""
    for word in words:
        if _UNQUOTABLE.search(word):
            raise ValueError(f"Windows' shells cannot be given {word!r}: copy the run as Python.")
    if not any(map(_EXPANDED.search, words)):
        return " ".join(word if _PLAIN.fullmatch(word) else f'"{word}"' for word in words)
    escaped = (_SINGLE_QUOTE.sub(r"\g<0>\g<0>", word) for word in words)
    line = " ".join(word if _PLAIN.fullmatch(word) else f"'{word}'" for word in escaped)
    # Single quotes protect nothing in cmd, but it refuses a line that begins with this operator.
    return f"& {line} # For PowerShell"


def _channel_optics(psfs: list[MicroscopePSF | None]) -> list[str]:
    """Return options for channels that differ. What no option can list is left to the file."""
    each = [vars(psf) for psf in psfs if psf]
    words = ["--microscope", "auto"]
    for term in each[0] if each else ():
        values = [terms[term] for terms in each]
        if term == "kind":
            # With a kind and a wavelength the command would deconvolve transmitted light too.
            if len(set(values)) == 1 and (all(psfs) or len(each) > 1):
                words[1] = values[0]
        elif None not in values and term in ("wavelength", "excitation"):
            words += [f"--{term}", ",".join(map(str, values))]
        elif None not in values and len(set(values)) == 1:
            words += [f"--{term}", str(values[0])]
    return words


def _keywords(settings: Settings, axes: str) -> dict[str, Any]:
    keywords: dict[str, Any] = {"axes": axes, "dtype": settings.dtype}
    if settings.recipe:
        keywords["backend"] = settings.keywords.get("backend")
    elif settings.model is None:
        keywords |= {"scale": settings.scale} | settings.keywords
    else:
        strength = None if settings.strength == 1 else settings.strength
        keywords |= {"model": settings.model, "strength": strength} | settings.keywords
    return {name: value for name, value in keywords.items() if value is not None}
