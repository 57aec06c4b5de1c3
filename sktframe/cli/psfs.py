"""The PSF that --psf names, and the file that --save-psf writes."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sktframe import psf
from sktframe._core.field import Field
from sktframe._core.layout import Layout
from sktframe._core.psf_grid import checked_psfs
from sktframe._core.typing import Array, Shape
from sktframe._core.wording import spelled_by
from sktframe.cli.arrays import read_array
from sktframe.cli.messages import as_option, tell
from sktframe.estimators._base.estimator import ImageEstimator
from sktframe.io import formats, selection
from sktframe.io.atomic import writing
from sktframe.io.picture import Picture
from sktframe.psf.blind.estimation import KINDS
from sktframe.psf.points import measure_points

_TABLES = {".txt": " ", ".csv": ",", ".tsv": "\t"}


@dataclass(frozen=True)
class _Model:
    """A function, and the arguments that colons separate."""

    make: Callable[..., Array]
    form: str
    arguments: tuple[str, ...]
    per_axis: tuple[str, ...] = ()  # These may be lists.

    def __call__(self, parts: list[str]) -> Array:
        try:
            given = dict(zip(self.arguments, map(_numbers, parts), strict=False))
        except ValueError:
            given = {}
        listed = {name for name, value in given.items() if isinstance(value, tuple)}
        fewest = self.form.split("[")[0].count(":")
        if not fewest <= len(parts) == len(given) or listed - set(self.per_axis):
            raise ValueError(f"Write it as {self.form}, with decimal points.")
        names = dict(zip(self.arguments, re.findall("[A-Z]+", self.form), strict=True))

        def as_in_form(name: str, value: Any) -> str:
            return names.get(name, name) + ("" if value is ... else f"={value}")

        with spelled_by(as_in_form):
            return self.make(**given)


_LENS = "na", "wavelength", "voxel_size", "refractive_index"
_MODELS = {
    "gaussian": _Model(psf.gaussian, "gaussian:SIGMA[:SIZE]", ("sigma", "size"), ("sigma", "size")),
    "disk": _Model(psf.disk, "disk:RADIUS", ("radius",)),
    "motion": _Model(psf.motion, "motion:LENGTH[:ANGLE]", ("length", "angle")),
    "box": _Model(psf.box, "box:SIZE", ("size",)),
    "widefield": _Model(
        psf.widefield, "widefield:NA:WAVELENGTH:VOXEL[:INDEX]", _LENS, ("voxel_size",)
    ),
    "confocal": _Model(
        psf.confocal,
        "confocal:NA:WAVELENGTH:VOXEL[:INDEX[:PINHOLE[:EXCITATION]]]",
        (*_LENS, "pinhole", "excitation"),
        ("voxel_size",),
    ),
}


def _numbers(text: str) -> Any:
    values = [int(part) if part.isdigit() else float(part) for part in text.split(",")]
    return values[0] if len(values) == 1 else tuple(values)


def _from_points(path: Path, ndim: int, grid: Shape | None) -> Array | Field:
    field = read_array(path)
    if grid and len(grid) != ndim:
        raise ValueError(
            f"--psf-grid needs {ndim} counts here; --volume and --no-volume set how many."
        )
    if field.ndim > ndim:
        raise ValueError("It has several pages: pass --volume if they are depth.")
    with spelled_by(lambda name, value: as_option("psf_grid" if name == "grid" else name, value)):
        kernel, census = measure_points(field, grid=grid)
    found = kernel if grid else f"PSF of {'x'.join(map(str, kernel.shape))} pixels"
    tell(f"{path}: {found}, {census}")
    return kernel


def _described(text: str, ndim: int) -> Array:
    name, _, rest = text.partition(":")
    if name.lower() not in _MODELS:
        forms = ", ".join(["auto", *(model.form for model in _MODELS.values())])
        raise ValueError(f"There is no such file, and it is not {forms} or points:FILE.")
    kernel = _MODELS[name.lower()](rest.split(":"))
    if kernel.ndim > ndim:  # Its pages are depth, never channels.
        raise ValueError("It has three axes: pass --volume.")
    return kernel


def read_psf(text: str, ndim: int, grid: Shape | None = None) -> Array | Field | str:
    """Return the PSF for channels-first images, or the kind that is to be estimated."""
    is_file = Path(text).is_file()
    if text.lower() in KINDS and not is_file:
        if ndim == 3:
            raise ValueError(
                "A volume's blur cannot be estimated: pass --psf points:FILE, --psf "
                f"{_MODELS['widefield'].form}, or a file."
            )
        return text.lower()
    exists = selection.file_of(Path(text)).exists()
    name, _, rest = text.partition(":")
    if name.lower() == "points" and not exists:
        if not rest:
            raise ValueError("Write it as points:FILE, with a picture of beads or stars.")
        return _from_points(Path(rest), ndim, grid)
    kernel = read_array(Path(text)) if exists else _described(text, ndim)
    if kernel.ndim == 2 * ndim and Path(text).suffix.lower() == ".npy":
        return Field(kernel)
    kernel = kernel[0] if kernel.ndim > ndim and len(kernel) == 1 else kernel
    if ndim == 2 and kernel.ndim == 3 and kernel.shape[-1] in (3, 4) and len(kernel) > 4:
        kernel = np.moveaxis(kernel, -1, 0)  # Colour, as in any other .npy file.
    kernel = kernel[None] if kernel.ndim < ndim else kernel
    # Files differ in whether depth or channels come first, so a volume takes one PSF for all.
    return checked_psfs(kernel, ndim, 0 if ndim == 2 else None)


def _as_picture(path: Path, kernel: Array, is_volume: bool) -> Picture:
    if path.suffix.lower() == ".png":
        kernel = np.rint(kernel.clip(0) / kernel.max() * 65535).astype(np.uint16)
    return Picture(kernel, "ZYX"[-kernel.ndim :], is_volume=is_volume)


def check_psf_file(path: Path, given: Array | Field | str | None) -> None:
    """Refuse a file for --save-psf before the work is done."""
    if given is None:
        raise ValueError("There is no PSF to save: pass --psf.")
    if isinstance(given, Field):
        if path.suffix.lower() != ".npy":
            raise ValueError("A grid of PSFs needs a .npy file.")
        return
    kernel = np.ones((3, 3)) if isinstance(given, str) else given
    if path.suffix.lower() not in _TABLES:
        formats.fitted(path, [_as_picture(path, kernel, False)])
    elif kernel.ndim > 2:
        raise ValueError("A table cannot hold several pages: write a .npy or .tif file.")


def write_psf(path: Path, estimator: ImageEstimator, overwrite: bool) -> None:
    """Write the PSF so that --psf reads it back."""
    kernel, is_volume = estimator.psf_, Layout.of(estimator).spatial_ndim == 3
    if isinstance(kernel, Field):
        with writing(path, overwrite) as scratch, open(scratch, "wb") as file:
            np.save(file, kernel.kernels)
    elif path.suffix.lower() in _TABLES:
        with writing(path, overwrite) as scratch:
            np.savetxt(scratch, kernel, "%.9e", _TABLES[path.suffix.lower()])
    else:
        formats.write(path, [_as_picture(path, kernel, is_volume)], overwrite)
