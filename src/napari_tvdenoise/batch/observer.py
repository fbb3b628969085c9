"""How a batch tells of its work, and is told to stop."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from napari_tvdenoise.io.reading import Location
from napari_tvdenoise.recipe import Recipe

Stage = Literal["calibrating", "solving", "assessing"]


class Cancelled(BaseException):
    """Raised by an observer to stop the batch. Like `KeyboardInterrupt`, it is no file's failure.

    Finished results stay. So do the finished blocks of a store and the fields of a plate.
    """


class Item(NamedTuple):
    """An input, or one of the images that it holds.

    Attributes
    ----------
    part
        Such as ``"series 2, position 0"``, or a field of a plate; empty for all of the input.
    span
        The stretch of the input's work that it makes up, within 0 to 1.
    position
        Which of a series' stage positions it is, if each gets a result of its own.
    """

    location: Location
    part: str = ""
    series: int | None = None
    span: tuple[float, float] = (0.0, 1.0)
    position: int | None = None

    def __str__(self) -> str:
        return f"{self.location}, {self.part}" if self.part else str(self.location)

    def subdivide(self, part: str, series: int | None, index: int, count: int) -> "Item":
        """Return one of `count` equal parts."""
        start, step = self.span[0], (self.span[1] - self.span[0]) / count
        name = f"{self.part}, {part}" if self.part else part
        return Item(self.location, name, series, (start + index * step, start + (index + 1) * step))


class Outcome(NamedTuple):
    """What became of an image.

    Attributes
    ----------
    path
        The name that the result was written under.
    notes, warnings
        Sentences on the result, and those of them that are signs of a bad one.
    files
        The result's: several for DICOM slices, and none for a field that awaits its plate.
    extras
        The maps, the picture and so on.
    gist
        A sentence on what denoising kept of faint signals, if that was asked for.
    channel_names
        For the channels that the notes number; "" for one that has no name.
    """

    path: Path
    recipe: Recipe
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    files: list[Path]
    extras: list[Path]
    gist: str = ""
    channel_names: tuple[str, ...] = ()


class Earlier(NamedTuple):
    """A result that an earlier run left, and what can still be said of it.

    Attributes
    ----------
    notes, warnings
        Sentences on the result, and others that are signs of a bad one.
    conflict
        A sentence on how its recipe contradicts what is asked now, or "".
    """

    path: Path
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    conflict: str = ""
    channel_names: tuple[str, ...] = ()


class Observer:
    """Hears of a batch's work, in the thread that runs it. Any method may raise `Cancelled`."""

    def started(self, item: Item) -> None:
        """Note that an input, or a part of one, is about to be opened."""

    def progress(self, item: Item, stage: Stage, fraction: float) -> None:
        """Note how far a stage is. This is called several times a second."""

    def warned(self, item: Item, message: str) -> None:
        """Note what a reader or a writer had to assume, or to leave out."""

    def done(self, item: Item, outcome: Outcome) -> None:
        """Note that a result has been written."""

    def skipped(self, item: Item, reason: str, is_expected: bool) -> None:
        """Note that something is not done, and whether the request itself implies that."""

    def existing(self, item: Item, reason: str, earlier: Earlier) -> None:
        """Note that an image is skipped because an earlier run has done it."""
        self.skipped(item, reason, is_expected=True)

    def failed(self, item: Item, reason: str) -> None:
        """Note a failure. The batch goes on with the next image."""

    def assembled(self, item: Item, plate: Path) -> None:
        """Note that the results of a plate's fields have been put together."""

    def copied(self, files: Mapping[Path, str]) -> None:
        """Note the files of BIDS datasets that were copied, each image with the reason."""

    def reported(self, path: Path) -> None:
        """Note that the report has been written."""
