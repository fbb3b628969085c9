"""What a file says of an image, apart from its pixels and its geometry."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from napari_tvdenoise.psf.microscope import KINDS

_PLACING = "nifti", "mrc"
"""The formats whose header says more of where an image lies than its affine does."""
TRANSMITTED, SPINNING_DISC, AIRYSCAN = "transmitted light", "spinning disc", "Airyscan"
PSF_KINDS = {kind: kind for kind in KINDS} | {SPINNING_DISC: "confocal", "TIRF": "widefield"}
"""The kind of `MicroscopePSF` for each kind of channel that has one."""
_TRANSMITTED_NAME = re.compile(
    r"(?<![a-z])(bright.?field|dark.?field|phase.?contrast|transmi(tted|ssion)|dic|t.?pmt|esid)"
    r"(?![a-z])"
)
_TRANSMITTED_ABBREVIATION = re.compile(r"(?<![a-z])(bf|td|tl|tld|dia|chd|trans|phase)(?![a-z])")
"""These occur in the names of fluorophores too, such as tdTomato's."""


@dataclass(frozen=True)
class ChannelInfo:
    """One channel.

    Attributes
    ----------
    name
        Or ``""``.
    colour
        As ``"#rrggbb"``.
    wavelength, excitation
        In nm. The first is the emission's.
    kind, pinhole
        Its own, where they are not those of the image's `Optics`. The kind may also be
        ``"transmitted light"``, ``"spinning disc"``, ``"TIRF"``, ``"Airyscan"``, ``"SoRa"``,
        ``"SIM"`` or ``"STED"``.
    """

    name: str = ""
    colour: str | None = None
    wavelength: float | None = None
    excitation: float | None = None
    kind: str | None = None
    pinhole: float | None = None


def is_transmitted(channel: ChannelInfo) -> bool:
    """Tell whether a channel shows transmitted light. Many files say so only by its name."""
    name = channel.name.lower()
    if channel.kind == TRANSMITTED or _TRANSMITTED_NAME.search(name):
        return True
    return not channel.wavelength and bool(_TRANSMITTED_ABBREVIATION.search(name))


@dataclass(frozen=True)
class Optics:
    """The microscope, in the terms of `MicroscopePSF`. What is not known is None.

    Attributes
    ----------
    kind
        ``"widefield"``, ``"confocal"``, ``"two-photon"`` or ``"light-sheet"``.
    immersion, sample
        Refractive indices.
    pinhole
        Its diameter in Airy units.
    """

    kind: str | None = None
    na: float | None = None
    immersion: float | None = None
    sample: float | None = None
    pinhole: float | None = None
    magnification: float | None = None


class Header(NamedTuple):
    """A format's own header. Only that format's writer may look inside it.

    One that `only_places` belongs to another image on the same grid, and says nothing of
    these values.
    """

    format: str
    content: Any
    only_places: bool = False


@dataclass(frozen=True)
class Metadata:
    """All that is not geometry. Each writer keeps what its format can hold.

    Attributes
    ----------
    name
        The image's own, which need not be the file's.
    channels
        One for each channel, or none.
    acquired
        When, in ISO 8601.
    times
        In seconds, for each step along ``T``; or none.
    position
        The stage's, in µm, along any of ``"X"``, ``"Y"`` and ``"Z"``.
    is_inverted
        Whether the least value is shown white.
    is_anatomical
        Whether the affine leads to the subject's right, front and head.
    is_magnitude
        Whether it is a magnitude MR image, whose noise is Rician.
    """

    name: str = ""
    channels: tuple[ChannelInfo, ...] = ()
    optics: Optics = Optics()
    acquired: str = ""
    times: tuple[float, ...] = ()
    position: Mapping[str, float] = field(default_factory=dict)
    is_inverted: bool = False
    is_anatomical: bool = False
    is_magnitude: bool = False
    header: Header | None = field(default=None, repr=False, compare=False)

    @property
    def for_maps(self) -> "Metadata":
        """What holds for an array that lies on the image, but does not show the specimen."""
        header = None
        if self.header and self.header.format in _PLACING:
            header = self.header._replace(only_places=True)
        return replace(self, header=header, is_inverted=False, is_magnitude=False)

    def header_for(self, format_name: str) -> Any:
        """Return the header's content if it is of this format, or else None."""
        return self.header.content if self.header and self.header.format == format_name else None


RICIAN = "This is a magnitude MR image, whose Rician noise makes dark tissue too bright."
