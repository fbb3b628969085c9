"""Remember the microscope that was last typed: for a viewer, and from one session to the next."""

import json
import weakref
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from qtpy.QtCore import QSettings

from napari_tvdenoise.widgets.settings.optics import MICROSCOPES, OPTICS, objective_of

FIELDS = "microscope", "objective", *(title for title, *_ in OPTICS.values())
_KEY = "microscope"

_IN_VIEWER: weakref.WeakKeyDictionary[Any, dict[str, str]] = weakref.WeakKeyDictionary()


def remember(viewer: Any, overrides: Mapping[str, Any]) -> None:
    """Keep the microscope's fields, if one was typed."""
    if fields := _microscope_in(overrides):
        _IN_VIEWER[viewer] = fields
        _stored().setValue(_KEY, json.dumps(fields))


def last_in(viewer: Any) -> dict[str, str]:
    """Return the fields of the microscope last used in a viewer, or none."""
    return _IN_VIEWER.get(viewer, {})


def last_ever() -> dict[str, str]:
    """Return the fields of the microscope last used on this account, or none."""
    with suppress(ValueError, TypeError, AttributeError):  # Anything may be in the file.
        return _microscope_in(json.loads(str(_stored().value(_KEY, "{}"))))
    return {}


def _microscope_in(overrides: Mapping[str, Any]) -> dict[str, str]:
    if overrides.get("microscope") not in MICROSCOPES:
        return {}
    fields = {**overrides, "objective": objective_of(overrides)}
    return {name: fields[name] for name in FIELDS if isinstance(fields.get(name), str)}


def _stored() -> QSettings:
    return QSettings(
        QSettings.Format.IniFormat, QSettings.Scope.UserScope, "napari-tvdenoise", "widgets"
    )
