"""What a file of a BIDS dataset is, by its name and its place."""

import json
import os
import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from napari_tvdenoise.io.folders import contents

DESCRIPTION = "dataset_description.json"

_SOURCES, _DERIVATIVES = "sourcedata", "derivatives"
_DATATYPES = frozenset({"anat", "dwi", "fmap", "func", "micr", "perf", "pet"})
_SCANS = re.compile(
    "T1w|T2w|PDw|T2starw|FLAIR|PDT2|inplaneT1|inplaneT2|angio|UNIT1|T2star|FLASH|PD|swi|ct"
    "|MESE|MEGRE|VFA|IRT1|MP2RAGE|MPM|MTS|bold|boldref|cbv|sbref|dwi|dwiref|asl|m0scan|pet"
    "|TEM|SEM|uCT|BF|DF|PC|DIC|FLUO|CONF|PLI|CARS|2PE|MPE|SR|NLO|OCT|SPIM|XPCT",
    re.IGNORECASE,
)
"""The suffixes of acquired intensities. An image with any other may hold anything."""
_MEANINGS = {
    "mask": "a mask",
    "dseg": "a label image",
    "probseg": "a probabilistic segmentation",
    "phase": "a phase map",
    "phasediff": "a phase map",
    "fieldmap": "a field map",
}
_RECORDS = frozenset({"physio", "stim", "aslcontext", "blood"})
"""The suffixes of the tables that go with a scan."""
_SIDECARS = frozenset({".json", ".bval", ".bvec"})


class Name(NamedTuple):
    """The parts of a name such as ``sub-01_task-rest_bold.nii.gz``."""

    entities: frozenset[str]
    suffix: str
    extension: str

    @classmethod
    def of(cls, path: Path) -> "Name":
        """Take a file's name apart."""
        *entities, last = path.name.split("_")
        suffix, dot, extension = last.partition(".")
        return cls(frozenset(entities), suffix, dot + extension)


def absolute(path: Path) -> Path:
    """Return a full path without following links, as DataLad's lead out of the layout."""
    return Path(os.path.abspath(path))  # noqa: PTH100


def root_of(path: Path) -> Path | None:
    """Return the top of the dataset in which something lies, if it lies in one."""
    path = absolute(path)
    for folder in path.parents:
        if (folder / DESCRIPTION).is_file():
            return folder
        if _SOURCES in (folder.name, path.name):  # What is in there follows no standard.
            break
    if path.parent.name in _DATATYPES:  # A subject's folder is often passed on alone.
        for folder in path.parents[1:3]:
            if folder.name.startswith("sub-") and path.name.startswith(f"{folder.name}_"):
                return folder.parent
    return None


def is_nested_dataset(folder: Path) -> bool:
    """Tell whether a folder holds what a dataset was made from, or what was made from it."""
    return folder.name in (_SOURCES, _DERIVATIVES) and (folder.parent / DESCRIPTION).is_file()


def why_unchanged(image: Path) -> str | None:
    """Say why an image of a dataset must not be smoothed, or return None for a scan."""
    name = Name.of(image)
    if name.suffix in _MEANINGS:
        return f"it is {_MEANINGS[name.suffix]}"
    if absolute(image).parent.name == "fmap":
        return "it is part of a field map"
    if not _SCANS.fullmatch(name.suffix):
        return "its name is not that of a BIDS scan"
    if "part-phase" in name.entities or _is_stated_phase(image):
        return "it is a phase map"
    if name.entities & {"part-real", "part-imag"}:
        return "it is half of a complex image"
    return None


class Sidecars:
    """Finds the files that apply to images by the inheritance principle. It lists a folder once."""

    def __init__(self) -> None:
        self._files = cache(_files_in)

    def of(self, image: Path) -> dict[tuple[str, str], list[Path]]:
        """Return an image's files by their suffix and extension, the nearest last."""
        image, own, root = absolute(image), Name.of(image), root_of(image)
        folders = [x for x in reversed(image.parents) if root and x.is_relative_to(root)]
        found: dict[tuple[str, str], list[Path]] = {}
        for file, name in (pair for folder in folders for pair in self._files(folder)):
            if _applies(name, own):
                found.setdefault((name.suffix, name.extension), []).append(file)
        return found


def merged(files: list[Path]) -> dict[str, Any]:
    """Return the fields of JSON sidecars, of which a later one overrides an earlier."""
    fields: dict[str, Any] = {}
    for file in files:
        try:
            fields |= json.loads(file.read_bytes())
        except (TypeError, ValueError):
            raise ValueError(f"cannot read {file}: it is no JSON object") from None
    return fields


def _files_in(folder: Path) -> list[tuple[Path, Name]]:
    """Return a folder's files, those with fewer entities first."""
    files = ((path, Name.of(path)) for path in contents(folder) if path.is_file())
    return sorted(files, key=lambda pair: len(pair[1].entities))


def _applies(name: Name, image: Name) -> bool:
    if name.suffix == "events":
        is_of_use = any(x.startswith("task-") for x in image.entities)
    else:
        is_sidecar = name.suffix == image.suffix and name.extension in _SIDECARS
        is_of_use = is_sidecar or name.suffix in _RECORDS
    # One scan may have several recordings, which that entity tells apart.
    return is_of_use and all(x.startswith("recording-") for x in name.entities - image.entities)


def _is_stated_phase(image: Path) -> bool:
    """Tell a phase image by its sidecar, as datasets from before the ``part`` entity need."""
    name = Name.of(image)
    try:
        fields = merged([image.with_name(image.name.removesuffix(name.extension) + ".json")])
    except (OSError, ValueError):
        return False
    kinds = fields.get("ImageType")
    is_phase = isinstance(kinds, list) and ("P" in kinds or "PHASE" in kinds)
    return is_phase or fields.get("Units") == "rad"
