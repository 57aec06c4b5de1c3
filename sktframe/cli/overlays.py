"""Masks and noise maps, which must lie on the image's own pixels."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sktframe._core.typing import Array
from sktframe.cli.arrays import grey_picture, naming
from sktframe.cli.messages import tell
from sktframe.exceptions import warn
from sktframe.io import roles, selection
from sktframe.io.picture import Picture

_TOP_DOWN = ("PNG", "JPEG", "TIFF")


@dataclass(frozen=True)
class Overlay:
    """The file that an option names, as grey values in memory."""

    option: str
    path: Path
    picture: Picture

    @classmethod
    def mask(cls, path: Path) -> "Overlay":
        """Read what --mask names."""
        with naming("--mask", path):
            picture = grey_picture(path)
            if picture.companions and np.unique(picture.pixels).size > 2:
                _refuse_science(path, picture, (roles.FLAGS,))
        return cls("--mask", path, picture)

    @classmethod
    def sigma(cls, path: Path) -> "Overlay":
        """Read what --sigma names, as standard deviations."""
        with naming("--sigma", path):
            picture = grey_picture(path)
            _refuse_science(path, picture, roles.UNCERTAINTIES)
            if picture.role in roles.UNCERTAINTIES:
                picture = replace(picture, pixels=_deviations(path, picture))
        return cls("--sigma", path, picture)

    def on(self, image: Picture) -> Array:
        """Return the values in the order of an image's pixels."""
        own, pixels = self.picture, self.picture.pixels
        if own.voxels and image.voxels:
            if (pixels := own.voxels.turned(pixels, image.voxels)) is None:
                raise ValueError(
                    f"By their affines and shapes, {self.option} {self.path} lies on other voxels "
                    "than the image: resample it onto the image, or give it the image's affine if "
                    "its own is wrong."
                )
        elif (
            any(a.is_bottom_up and b.source in _TOP_DOWN for a, b in ((own, image), (image, own)))
            and pixels.shape[-2] == image.size_of("Y")
            and not np.array_equal(pixels, pixels[..., ::-1, :])
        ):
            other = own.source if image.is_bottom_up else image.source
            warn(
                f"{self.option} {self.path} is matched row by row: the top row of the {other} is "
                "the first row of the FITS image, which viewers draw at the bottom. If it was "
                "drawn over such a view, flip it upside down."
            )
        return pixels


def _refuse_science(path: Path, picture: Picture, wanted: tuple[str, ...]) -> None:
    """Refuse a whole file of which another plane must have been meant."""
    names = [name for name, role in picture.companions if role in wanted]
    if names and picture.role not in wanted and selection.split(path)[1] is None:
        raise ValueError(f"It has several planes: select one, as in {path}[{names[0]}].")


def _deviations(path: Path, picture: Picture) -> Array:
    if picture.role == roles.WEIGHTS:
        raise ValueError(
            "It holds weights, whose scale is unknown: save the standard deviations that they "
            "stand for, or leave out the option."
        )
    power = {roles.ERRORS: 1, roles.VARIANCES: 0.5, roles.INVERSE_VARIANCES: -0.5}[picture.role]
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = picture.pixels.astype(np.float64) ** power
    if power != 1:
        tell(f"{path}: {picture.role}, converted to standard deviations")
    # Archives leave the error undefined where a pixel is useless.
    is_known = np.isfinite(levels)
    return np.where(is_known, levels, levels[is_known].max()) if is_known.any() else levels
