"""The size of a pixel and the names of channels, which pass between formats."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

SPACING, CHANNEL_NAMES = "the spacing", "the channels' names"

_MICROMETRES = {
    **dict.fromkeys(("pm", "picometer"), 1e-6),
    **dict.fromkeys(("å", "angstrom"), 1e-4),
    **dict.fromkeys(("nm", "nanometer"), 1e-3),
    **dict.fromkeys(("um", "\u00b5m", "\u03bcm", r"\u00b5m", "micron", "micrometer"), 1.0),
    **dict.fromkeys(("mm", "millimeter"), 1e3),
    **dict.fromkeys(("cm", "centimeter"), 1e4),
    **dict.fromkeys(("m", "meter"), 1e6),
}
_SECONDS = {"ms": 1e-3, "millisecond": 1e-3, "s": 1, "sec": 1, "second": 1}
_SECONDS |= {"min": 60, "minute": 60, "h": 3600, "hour": 3600}


def spacing_of(steps: Mapping[str, tuple[Any, Any]], axes: str) -> dict[str, float]:
    """Turn the axes' steps and units into micrometres, or seconds for T, where they are known."""
    found = {}
    for axis, (step, unit) in steps.items():
        units = _SECONDS if axis == "T" else _MICROMETRES
        with suppress(TypeError, ValueError):
            size = abs(float(step)) * units.get(str(unit).strip().lower(), 0)
            if axis in {*"TZYX"} & {*axes} and 0 < size < math.inf:
                found[axis] = size
    return found


def calibrated(
    axes: str, steps: Mapping[str, tuple[Any, Any]], names: Sequence[Any] = (), *others: str
) -> dict[str, Any]:
    """Return the fields of a `Picture` with these axes. ``others`` name further metadata."""
    spacing = spacing_of(steps, axes)
    named = tuple(str(name or "") for name in names) if any(names) else ()
    described = (*[SPACING] * bool(spacing), *[CHANNEL_NAMES] * bool(named), *others)
    return {"spacing": spacing, "channel_names": named, "described": described}
