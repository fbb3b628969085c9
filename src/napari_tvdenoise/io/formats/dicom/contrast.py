"""What a frame shows, so that unlike images of one series can be kept apart."""

from typing import Any, NamedTuple

from napari_tvdenoise.io.formats.dicom.headers import number, private_number, text, values

_COMPONENTS = {
    "fieldmap": {"FIELD_MAP", "FIELDMAP", "B0", "B0 MAP"},
    "phase": {"P", "PHASE", "PHASE MAP", "VELOCITY MAP"},
    "real": {"R", "REAL"},
    "imaginary": {"I", "IMAGINARY"},
    "magnitude": {"M", "MAGNITUDE"},
}
_GE_COMPONENT = 0x0043, 0x2F, "GEMS_PARM_01"
_GE_COMPONENTS: dict[int | None, str] = {1: "phase", 2: "real", 3: "imaginary"}
_MAPS = {"ADC", "EADC", "FA", "T1_MAP", "T2_MAP", "T2_STAR_MAP", "R2_STAR_MAP", "FAT_FRACTION"}
_DIXON = {"W", "WATER", "F", "FAT", "IP", "IN_PHASE", "OP", "OUT_OF_PHASE", "OPP_PHASE"}
_COUNTERS = {"EnergyWindowVector": "window", "DetectorVector": "detector"}
"""What nuclear medicine counts its frames by, apart from time and place."""


class Contrast(NamedTuple):
    """What tells one image of a series from another, in words that name no patient.

    Attributes
    ----------
    echo
        Its time and its number.
    """

    words: tuple[str, ...]
    echo: tuple[float, float]
    is_magnitude: bool


def contrast_of(header: Any, frame: Any, index: int, is_mr: bool) -> Contrast:
    """Describe one frame of a file."""
    stated = values(frame, "FrameType") or values(header, "ImageType")
    types = [str(word).strip().upper() for word in stated]
    words = ["localizer"] * ("LOCALIZER" in types)
    for key, word in _COUNTERS.items():
        words += [f"{word}{int(x)}" for x in values(header, key)[index : index + 1]]
    if segment := number(frame, "ReferencedSegmentNumber"):
        words.append(f"segment{segment:.0f}")
    if not is_mr:
        return Contrast(tuple(words), (0, 0), False)

    said = {word.replace(" MAP", "_MAP") for word in types[2:]} | set(types[2:])
    said.add(text(frame, "ComplexImageComponent"))
    component = _GE_COMPONENTS.get(private_number(header, _GE_COMPONENT)) or next(
        (name for name, signs in _COMPONENTS.items() if said & signs), "magnitude"
    )
    words += [component, *sorted(word.lower() for word in said & (_MAPS | _DIXON))]
    # Philips appends the mean over directions to a diffusion series.
    if text(frame, "DiffusionDirectionality") == "ISOTROPIC" and number(frame, "DiffusionBValue"):
        words.append("trace")
    echo = round(number(frame, "EffectiveEchoTime", "EchoTime"), 2), number(frame, "EchoNumbers")
    return Contrast(tuple(words), echo, component == "magnitude" and not said & _MAPS)
