"""Copy the files of a BIDS dataset that are not processed, so that the results are one too."""

import filecmp
import json
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from napari_tvdenoise.io.bids.layout import DESCRIPTION, Name, Sidecars, absolute, merged, root_of
from napari_tvdenoise.io.folders import contents
from napari_tvdenoise.io.outputs import Protected, check_free
from napari_tvdenoise.io.registry import format_at, recipe_beside, split_name
from napari_tvdenoise.io.results import COMPARISON, array_names

_IGNORE = ".bidsignore"
_FILE_NAME = re.compile(rb"sub-[\w+.-]+")


class Transfer(NamedTuple):
    """A file to copy.

    Attributes
    ----------
    inherited
        JSON sidecars higher up, whose fields go into the copy since they are not copied.
    """

    source: Path
    target: Path
    inherited: tuple[Path, ...] = ()


class Copier:
    """Plans and makes the copies that go with a batch.

    Parameters
    ----------
    results
        The output of each image that is processed.
    unchanged
        Where each other file of a dataset goes.
    folder
        The folder of the results. Nothing is written outside it.

    Attributes
    ----------
    transfers
        Those of `unchanged`, and what the images need of the files that were not asked for.
    """

    def __init__(
        self, results: Mapping[Path, Path], unchanged: Mapping[Path, Path], folder: Path
    ) -> None:
        scans = {image: output for image, output in results.items() if root_of(image)}
        images = scans | {x: target for x, target in unchanged.items() if split_name(x)[2]}
        whole = {absolute(x): Transfer(x, target) for x, target in unchanged.items()}
        tops = dict(filter(None, (_tops(*pair, folder) for pair in images.items())))
        for root, top in tops.items():
            for file in _top_level(root):
                whole.setdefault(file, Transfer(file, top / file.name))
        sidecars = Sidecars()
        gathered = {
            x.target: x for pair in images.items() for x in _gathered(*pair, sidecars, whole)
        }
        self.transfers = [x for x in whole.values() if x.target not in gathered]
        self.transfers += gathered.values()
        self._renamed = {
            image.name.encode(errors="replace"): output.name.encode(errors="replace")
            for image, output in scans.items()
            if image.name != output.name
        }
        self._made = {output: image for image, output in results.items()}

    def copy(self, transfer: Transfer, inputs: Protected, overwrite: bool) -> bool:
        """Make a copy, which takes its name only when it is complete.

        Returns
        -------
        bool
            False if there was nothing to do, as the target is the source or is like it.
        """
        source, target, _ = transfer
        if absolute(source).parent.resolve() == target.parent.resolve():
            return False
        text = self._edited(transfer)
        if target.is_file() and (
            filecmp.cmp(source, target, shallow=False)
            if text is None
            else target.read_bytes() == text
        ):
            self._made.setdefault(target, source)
            return False
        if (other := self._made.setdefault(target, source)) != source:
            raise ValueError(f"{source} and {other} would both go to {target}: run them apart")
        check_free(target, inputs, overwrite)
        partial = target.with_name(f"{uuid.uuid4().hex}.partial")  # Runs may share a top level.
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            if text is None:
                shutil.copyfile(source, partial)
            else:
                partial.write_bytes(text)
            partial.replace(target)
        except OSError as error:
            raise OSError(f"cannot copy {source} to {target}: {error.strerror or error}") from None
        finally:
            with suppress(OSError):
                partial.unlink()
        recipe_beside(target).unlink(missing_ok=True)  # It described the result that was there.
        return True

    def _edited(self, transfer: Transfer) -> bytes | None:
        """Return what a copy must hold, or None if that is what its source holds."""
        source = transfer.source
        if source.name == _IGNORE:
            return _ignoring_ours(source.read_bytes() if source.exists() else b"")
        if transfer.inherited:
            text = json.dumps(merged([*transfer.inherited, source]), indent=2).encode()
        elif self._renamed and source.name.endswith((".json", "_scans.tsv")):
            text = source.read_bytes()
        else:
            return None
        # IntendedFor and the table of scans name images, and a result's extension may differ.
        return _FILE_NAME.sub(lambda name: self._renamed.get(name[0], name[0]), text)


def _tops(image: Path, target: Path, folder: Path) -> tuple[Path, Path] | None:
    """Return the top of an image's dataset and of its copy, if the results keep the whole tree."""
    root = root_of(image)
    if root is None or not (root / DESCRIPTION).is_file():
        return None
    below = absolute(image).parent.relative_to(root).parts
    within = target.parent.relative_to(folder).parts
    above = within[: len(within) - len(below)]
    return (root, folder.joinpath(*above)) if (*above, *below) == within else None


def _top_level(root: Path) -> list[Path]:
    files = (x for x in contents(root) if x.is_file() and not format_at(x))
    return [*(x for x in files if not x.name.endswith(".recipe.json")), root / _IGNORE]


def _gathered(
    image: Path, output: Path, sidecars: Sidecars, copied: Mapping[Path, Transfer]
) -> Iterator[Transfer]:
    """Yield, under an image's own name, the sidecars that would else be left behind."""
    own = Name.of(image)
    prefix = image.name.removesuffix(own.suffix + own.extension)
    for (suffix, extension), files in sidecars.of(image).items():
        if all(file in copied for file in files):
            continue
        recordings: dict[str, list[Path]] = {}
        for file in files:
            label = "".join(f"{x}_" for x in Name.of(file).entities - own.entities)
            recordings.setdefault(label, []).append(file)
        for label, (*higher, nearest) in recordings.items():
            target = output.with_name(prefix + label + suffix + extension)
            yield Transfer(nearest, target, tuple(higher) if extension == ".json" else ())


def _ignoring_ours(text: bytes) -> bytes:
    """Add to a ``.bidsignore`` what is written beside a result, which a validator would refuse."""
    maps = (f"*_{name}.nii.gz" for name in sorted(array_names()))
    ours = (x.encode() for x in ("*.recipe.json", f"*_{COMPARISON}.png", *maps))
    lines = text.splitlines()
    return b"\n".join([*lines, *(x for x in ours if x not in lines), b""])
