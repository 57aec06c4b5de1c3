"""What the options and a file say of its axes."""

from argparse import Namespace

from sktframe.estimators._run.misreading import channel_advice
from sktframe.exceptions import warn
from sktframe.io.picture import Picture


def channel_axis_of(picture: Picture, given: int | None) -> tuple[int | None, bool]:
    """Return the picture's axis for --channel-axis, and whether its depth stays depth."""
    if given is None or picture.source != "NIfTI" or picture.voxels is None or "S" in picture.axes:
        return given, given is None
    shape, n_axes = picture.voxels.shape, len(picture.axes)
    held = [axis for axis, length in enumerate(shape) if axis < 2 or length > 1][::-1]
    if not -len(shape) <= given < len(shape) or given % len(shape) not in held or n_axes < 3:
        raise ValueError(f"--channel-axis {given} does not fit its shape, {shape}.")
    return held.index(given % len(shape)), given % len(shape) >= 3


def check_channels(picture: Picture, request: Namespace, is_guessed: bool) -> None:
    """Warn if another of three axes looks like that of the channels."""
    shape, given = picture.pixels.shape, request.channel_axis
    if picture.source == "NIfTI" and picture.voxels and "S" not in picture.axes:
        shape = picture.voxels.shape
    is_in_doubt = len(shape) == picture.pixels.ndim == 3 and (is_guessed or given is not None)
    if is_in_doubt and (advice := channel_advice(shape, given)):
        warn(advice)
