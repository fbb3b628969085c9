"""The options that the commands share, each declared once."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

_MODEL, _READING, _OUTPUT, _RUNNING = "Model", "Reading the image", "Output", "Running"
_BLUR = "The blur: a file, a Gaussian, or the microscope (whose terms the file may tell)"


def option(panel: str, help_text: str, *names: str, **settings: Any) -> Any:
    """Declare an option in one of the help's panels."""
    return typer.Option(
        *names, help=help_text, rich_help_panel=panel, show_default=False, **settings
    )


Inputs = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...",
        help="Files, folders, patterns such as '**/*.czi', or the URLs of zarr stores.",
        show_default=False,
    ),
]
Axes = Annotated[
    str | None, option(_READING, "One letter per axis, such as TZYX. By default the file's.")
]
Series = Annotated[
    int | None, option(_READING, "Only this image of several in a file, from 0.", min=0)
]
Smooth = Annotated[
    str | None,
    option(
        _READING,
        "The axes to smooth along: YX goes slice by slice, and by default it is ZYX. auto "
        "finds how much to use depth and neighbouring frames.",
    ),
]
Noise = Annotated[
    str | None,
    option(
        _MODEL,
        "auto (the default), white (keeps a grain), correlated (removes it), gaussian, "
        "poisson-gaussian, rician, measured, a sigma, or gain=G,offset=O,read_noise=R.",
    ),
]
Strength = Annotated[
    float | None, option(_MODEL, "Scales the smoothing: 1 by default, 0 for none.")
]
Outliers = Annotated[
    bool | None,
    option(
        _MODEL,
        "Correct every hot or dead pixel, or none. By default those that the noise cannot explain.",
        "--outliers/--no-outliers",
    ),
]
PreserveFlux = Annotated[
    bool,
    option(_MODEL, "For measuring intensities: faint objects keep their sum.", "--preserve-flux"),
]
Psf = Annotated[Path | None, option(_BLUR, "An image of a bead, of a field of beads, or of a PSF.")]
Sigma = Annotated[
    str | None,
    option(_BLUR, "A Gaussian PSF's sigma in pixels: one, or one per axis, as 3,1.2,1.2."),
]
Microscope = Annotated[
    str | None,
    option(_BLUR, "widefield, confocal, two-photon or light-sheet; auto for the file's."),
]
Aperture = Annotated[float | None, option(_BLUR, "The objective's numerical aperture.")]
Wavelength = Annotated[
    str | None, option(_BLUR, "Of the emission in nm: one, or one per channel, as 461,520.")
]
Immersion = Annotated[
    str | None, option(_BLUR, "air, water, silicone, glycerol, oil, or a refractive index.")
]
SampleIndex = Annotated[
    str | None, option(_BLUR, "The sample's refractive index, if not the immersion's.")
]
Excitation = Annotated[str | None, option(_BLUR, "In nm. By default from the emission.")]
Pinhole = Annotated[float | None, option(_BLUR, "Its diameter in Airy units; 1 by default.")]
Sheet = Annotated[float | None, option(_BLUR, "A light sheet's thickness in µm; 3 by default.")]
Depth = Annotated[
    float | None, option(_BLUR, "From the coverslip to the specimen in µm; 3 by default.")
]
NonNegative = Annotated[bool, option(_MODEL, "Keep the result at or above zero.", "--non-negative")]
Scale = Annotated[
    float | None,
    option(_MODEL, "Patterns that repeat within this many pixels are texture; 8 by default."),
]
Angle = Annotated[
    float | None,
    option(_MODEL, "In degrees from the X axis, counter-clockwise. Found if left out."),
]
StripeStrength = Annotated[
    float | None, option(_MODEL, "Take the stripes to be this many times as strong; 1 by default.")
]


@dataclass
class CommandOptions:
    """What the commands that write an image take."""

    inputs: Inputs
    output: Annotated[
        Path,
        option(
            _OUTPUT,
            "A name ending in .ome.tif, .tif (for ImageJ), .ome.zarr, .nii.gz, .nii, .nrrd, .mrc, "
            ".dcm, .png or .npy; or a folder, for several inputs.",
            "--output",
            "-o",
        ),
    ]
    model: Annotated[
        str | None, option(_MODEL, "auto (the default), or a name that `tvdenoise models` lists.")
    ] = None
    parameter: Annotated[
        list[str] | None,
        option(
            _MODEL,
            "Solve the model as written, with this NAME=VALUE. Repeat it for each parameter.",
            "--parameter",
            "-p",
        ),
    ] = None
    recipe: Annotated[
        Path | None, option(_MODEL, "Follow this recipe, or that of this earlier result, as it is.")
    ] = None
    couple_channels: Annotated[
        bool | None,
        option(
            _MODEL,
            "Treat channels together, or keep even colours apart. By default only colours mix.",
            "--couple-channels/--no-couple-channels",
        ),
    ] = None
    axes: Axes = None
    series: Series = None
    smooth: Smooth = None
    spacing: Annotated[
        str | None,
        option(
            _READING,
            "The voxel size, as Z=0.4um,Y=100nm,X=100nm or one per axis. "
            "By default the file's, and in its unit.",
        ),
    ] = None
    time_factor: Annotated[
        float | None, option(_READING, "How much a difference in time counts, if T is smoothed.")
    ] = None
    guide: Annotated[
        Path | None, option(_READING, "A cleaner image of the same scene, for the weights.")
    ] = None
    mask: Annotated[
        Path | None, option(_READING, "An image that is not 0 where the data is valid.")
    ] = None
    suffix: Annotated[
        str | None,
        option(
            _OUTPUT,
            "The format of results in a folder, such as .ome.zarr. "
            "By default one that suits the input.",
        ),
    ] = None
    maps: Annotated[bool, option(_OUTPUT, "Write the maps too.", "--maps")] = False
    dtype: Annotated[
        str | None,
        option(
            _OUTPUT,
            "The result's type: same, uint16, ... By default float32, or float64 where needed.",
        ),
    ] = None
    save_recipe: Annotated[
        Path | None, option(_OUTPUT, "Write the recipe to this JSON file too.")
    ] = None
    picture: Annotated[
        bool,
        option(
            _OUTPUT, "Write a before, after and residual picture beside each result.", "--picture"
        ),
    ] = False
    report: Annotated[
        Path | None,
        option(
            _OUTPUT,
            "Write one page on all the results: pictures, what was kept, and a methods paragraph.",
            metavar="FILE.html",
        ),
    ] = None
    overwrite: Annotated[bool, option(_OUTPUT, "Replace results that exist.", "--overwrite")] = (
        False
    )
    skip_existing: Annotated[
        bool, option(_OUTPUT, "Leave results that exist, and do the rest.", "--skip-existing")
    ] = False
    compress: Annotated[
        bool, option(_OUTPUT, "Compress TIFF or NRRD, without loss.", "--compress")
    ] = False
    ngff: Annotated[str, option(_OUTPUT, "The version of OME-Zarr: 0.5 (the default) or 0.4.")] = (
        "0.5"
    )
    workers: Annotated[int | None, option(_RUNNING, "Threads. By default all cores.", min=1)] = None
    memory: Annotated[
        str | None, option(_RUNNING, "A budget for the blocks in flight, such as 2GiB.")
    ] = None
    scheduler: Annotated[
        str | None,
        option(
            _RUNNING,
            "The address of a dask scheduler, whose workers write OME-Zarr.",
            metavar="ADDRESS",
        ),
    ] = None
    tile: Annotated[
        str | None, option(_RUNNING, "The block shape, one number per axis, as 64,256,256.")
    ] = None
    backend: Annotated[str, option(_RUNNING, "numba (the default) or numpy.")] = "numba"
    quiet: Annotated[bool, option(_RUNNING, "Print only errors and warnings.", "--quiet", "-q")] = (
        False
    )
