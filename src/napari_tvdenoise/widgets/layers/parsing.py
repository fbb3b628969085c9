"""Read what was typed into a field."""

import math


def number(title: str, text: str) -> float | None:
    """Read a field's number, or None if it is empty. A decimal comma will do."""
    if not text.strip():
        return None
    try:
        if math.isfinite(value := float(text.replace(",", "."))):
            return value
    except ValueError:
        pass
    raise ValueError(f"{title} must be a number, not {text!r}")
