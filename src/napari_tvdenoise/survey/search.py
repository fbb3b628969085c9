"""Find the setting of a model's knobs that has the least estimated error."""

import math
from collections.abc import Callable, Mapping

Setting = tuple[tuple[str, int], ...]
"""Each knob with its position. A position counts quarters of an octave."""

LEVEL = "level"
_PER_OCTAVE = 4
_LEVEL_STEP, _KNOB_STEP = 2, 3
_LEVEL_RANGE, _KNOB_RANGE = (-20, 10), (-9, 9)


def position(value: float) -> int:
    """Return the position nearest to a knob's value."""
    return round(_PER_OCTAVE * math.log2(value))


def values(setting: Setting) -> dict[str, float]:
    """Return the knobs' values."""
    return {knob: 2 ** (place / _PER_OCTAVE) for knob, place in setting}


def setting_of(knobs: tuple[str, ...], start: Mapping[str, float], level: float) -> Setting:
    """Return the setting nearest to some values; a knob that is left out is at 1."""
    return ((LEVEL, position(level)), *((k, position(start.get(k, 1))) for k in knobs))


def raised(setting: Setting, steps: int) -> Setting:
    """Return a setting with its level moved."""
    (_, level), *rest = setting
    return ((LEVEL, level + steps), *rest)


def descend(error: Callable[[Setting], float], start: Setting, gain: float) -> Setting:
    """Turn one knob at a time while the error falls by more than `gain`.

    The level comes first, and again last if another knob has moved. Positions are whole
    numbers so that rounding, such as a change of units brings, cannot alter the choice.
    """

    def turn(best: Setting, index: int) -> Setting:
        knob, place = best[index]
        step, (least, most) = (_KNOB_STEP, _KNOB_RANGE) if index else (_LEVEL_STEP, _LEVEL_RANGE)

        def at(place: int) -> Setting:
            return (*best[:index], (knob, place), *best[index + 1 :])

        for move in (-step, step):
            before = place
            while (
                least <= place + move - start[index][1] <= most
                and error(at(place + move)) < error(at(place)) - gain
            ):
                place += move
            if place != before:
                break
        return at(place)

    best = levelled = turn(start, 0)
    for index in range(1, len(start)):
        best = turn(best, index)
    if best != levelled:
        best = turn(best, 0)
    # The level's neighbours have been tried: look halfway to the better of them.
    (_, level), *rest = best
    side = min((-1, 1), key=lambda s: error(((LEVEL, level + s * _LEVEL_STEP), *rest)))
    return min(best, ((LEVEL, level + side), *rest), key=error)
