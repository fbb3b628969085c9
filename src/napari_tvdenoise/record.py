"""Plain, frozen data that is checked as it is read."""

from pydantic import BaseModel, ConfigDict, ValidationError


class Record(BaseModel):
    """A part of a recipe."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def describe(error: ValidationError) -> str:
    """Return one line that names the first few things that pydantic refused."""
    faults = []
    # A list whose only item is refused is reported as too short as well.
    causes = [fault for fault in error.errors() if fault["type"] != "too_short"]
    for fault in (causes or error.errors())[:3]:
        unknown = fault["type"] in ("extra_forbidden", "unexpected_keyword_argument")
        text = "unknown key" if unknown else fault["msg"].removeprefix("Value error, ")
        place = ".".join(map(str, fault["loc"]))
        faults.append(f"{place}: {text}" if place else text)
    return "; ".join(faults)[:500]
