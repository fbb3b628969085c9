"""Units of length and time, under the names that OME-Zarr and napari use."""

import re

METRES = {
    "picometer": 1e-12,
    "angstrom": 1e-10,
    "nanometer": 1e-9,
    "micrometer": 1e-6,
    "millimeter": 1e-3,
    "centimeter": 1e-2,
    "meter": 1.0,
    "inch": 0.0254,
}
SECONDS = {"microsecond": 1e-6, "millisecond": 1e-3, "second": 1.0, "minute": 60.0, "hour": 3600.0}
SYMBOLS = {
    **dict(zip(METRES, ["pm", "Å", "nm", "µm", "mm", "cm", "m", "in"], strict=True)),
    **dict(zip(SECONDS, ["µs", "ms", "s", "min", "h"], strict=True)),
}

_USUAL_LENGTHS = "millimeter", "micrometer", "nanometer", "picometer"
_USUAL_TIMES = "second", "millisecond", "microsecond"
_READABLE = 0.05, 1000
_SPELLINGS = {symbol.lower(): name for name, symbol in SYMBOLS.items()} | {
    "um": "micrometer",
    "μm": "micrometer",
    "micron": "micrometer",
    "usec": "microsecond",
    "us": "microsecond",
    "msec": "millisecond",
    "sec": "second",
    "hr": "hour",
}


def unit_named(text: object) -> str:
    """Return a unit's name however it is spelled, or "" if it is none that we know."""
    # ImageJ writes µ as the six characters of its escape.
    spelled = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda m: chr(int(m[1], 16)), str(text))
    spelled = spelled.strip().lower().replace("metre", "meter")
    for form in (spelled, spelled.removesuffix("s")):
        if form in SYMBOLS or form in _SPELLINGS:
            return _SPELLINGS.get(form, form)
    return ""


def in_words(size: float, unit: str) -> str:
    """Return a size in the unit that suits it: 0.00002 cm as 0.2 µm."""
    for table, usual in ((METRES, _USUAL_LENGTHS), (SECONDS, _USUAL_TIMES)):
        if unit in table and size and not _READABLE[0] <= abs(size) < _READABLE[1]:
            base = size * table[unit]
            unit = next((u for u in usual if abs(base) / table[u] >= _READABLE[0]), usual[-1])
            size = base / table[unit]
    return f"{size:.6g} {SYMBOLS.get(unit, '')}".strip()
