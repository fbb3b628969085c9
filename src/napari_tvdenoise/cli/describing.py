"""What `info` and `models` print."""

import inspect
from pathlib import Path

import typer

from napari_tvdenoise import api
from napari_tvdenoise.cli.batch import expand
from napari_tvdenoise.cli.keywords import open_image
from napari_tvdenoise.cli.reporting import for_each
from napari_tvdenoise.io._units import SYMBOLS
from napari_tvdenoise.models import BY_NAME


def describe_images(
    paths: list[Path], axes: str | None, series: int | None, smooth: str | None, noise: str
) -> None:
    """Print each image's shape, axes, voxel size and noise."""

    def describe(path: Path) -> None:
        image = open_image(path, axes, series)
        found = api.estimate_noise(image.data, image.axes, smooth=smooth, noise=noise)
        sizes = [
            f"{a} {image.spacing[a]:.6g} {SYMBOLS.get(image.units.get(a, ''), '')}".strip()
            for a in image.axes
            if a in image.spacing
        ]
        typer.echo(path)
        typer.echo(f"  shape       {tuple(image.data.shape)}, {image.data.dtype}")
        typer.echo(f"  axes        {image.axes}")
        typer.echo(f"  voxel size  {', '.join(sizes) or 'not stated'}")
        for line in str(found).split("; "):
            typer.echo(f"  noise       {line}")

    for_each(expand(paths), describe)


def describe_models() -> None:
    """Print each model with its parameters and maps."""
    for name, model in BY_NAME.items():
        typer.echo(f"{name}: {inspect.cleandoc(model.__doc__ or '').splitlines()[0]}")
        for parameter in model.parameters():
            default = "" if parameter.required else f"={parameter.default}"
            unit = f" [{parameter.unit}]" if parameter.unit else ""
            typer.echo(f"  -p {parameter.name + default:<22.22} {parameter.help}{unit}")
        typer.echo(f"  maps: {', '.join(model.maps)}\n")
