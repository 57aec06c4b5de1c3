"""The public `read` and `write`."""

import os
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.images import as_doubles, as_numbers, guess_channel_axis
from sktframe._core.typing import Array
from sktframe.io import formats, roles, selection
from sktframe.io.atomic import clear_abandoned
from sktframe.io.codecs import cameras
from sktframe.io.picture import Picture, stacked, unstacked
from sktframe.io.values import Encoder, checked_dtype, physical, stored_nodata


@dataclass(frozen=True, eq=False)
class ImageFile:
    """A picture that `read` returned. Pass it to `write` as ``like``.

    Attributes
    ----------
    data : ndarray
        Physical values, with NaN for no data. They keep the stored type unless the file scales them
        or marks some as missing.
    axes : str
        A letter for each axis: Y and X for rows and columns, S or C for channels, and Z or T for
        pages of depth or of time. Any other letter counts pages of unknown meaning.
    channel_axis : int or None
        That of the channels, counted from the end, as the estimators take it.
    is_volume : bool
        Whether the file says that its pages are depth, which calls for ``spatial_ndim=3``.
    noise : {"auto", "mosaic"}
        The denoisers' ``noise``: "mosaic" if the file says that it is a raw 2x2 colour mosaic.
    spacing : dict
        The steps that the file gives: along Z, Y and X in micrometres, and along T in seconds.
    channel_names : tuple of str
        Empty if the file gives none.
    """

    data: Array = field(repr=False)
    axes: str
    channel_axis: int | None
    is_volume: bool
    noise: str
    spacing: dict[str, float]
    channel_names: tuple[str, ...]
    _picture: Picture = field(repr=False)
    _stored: list[Picture] = field(repr=False)  # All that the file holds.
    _source: "_Source" = field(repr=False)


class _Source:
    """Notices if a file changes. Some formats are written from parts of their source."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.seen = self.version()

    def version(self) -> tuple[int, int] | None:
        """Return the file's size and its time of change, or None if it is gone."""
        return (
            (self.path.stat().st_size, self.path.stat().st_mtime_ns) if self.path.exists() else None
        )


def _in_memory(picture: Picture) -> Picture:
    missing = None if picture.missing is None else np.array(picture.missing)
    fixed = None if picture.fixed is None else np.array(picture.fixed)
    return replace(picture, pixels=np.array(picture.pixels), missing=missing, fixed=fixed)


def read(path: str | os.PathLike[str]) -> ImageFile:
    """Read the first picture of a file, of a Zarr store, or of a folder of DICOM slices.

    Parameters
    ----------
    path : path-like
        The file. TIFF pages of one kind count as one picture. All of it is read into memory.
        Of a FITS file it is the first science plane, or the one that is selected by name, by name
        and version or by number, as in ``a.fits[ERR]``, ``a.fits[SCI,2]`` or ``a.fits[3]``.
        Scenes and data sets are selected likewise: ``a.czi[2]``, ``a.h5[/entry/data]``.

    Returns
    -------
    ImageFile
        With the pixels as ``data``. SEG-Y's dead and auxiliary traces are NaN.

    Examples
    --------
    >>> import numpy as np, pathlib, sktframe, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sktframe.io.write(pathlib.Path(folder, "a.png"), np.full((4, 6), 7, np.uint16))
    ...     picture = sktframe.io.read(pathlib.Path(folder, "a.png"))
    >>> picture.data.shape, picture.data.dtype.name, picture.axes
    ((4, 6), 'uint16', 'YX')
    """
    source = _Source(selection.file_of(Path(path)).absolute())
    try:
        with formats.reading(Path(path).absolute()) as pictures:
            # Only these write a file's other pictures back.
            is_whole = pictures[0].source in ("TIFF", "FITS")
            stored = list(map(_in_memory, pictures if is_whole else pictures[:1]))
    except ValueError as error:
        raise ValueError(f"{Path(path)}: {error}") from error
    picture = (stored[0].source == "TIFF" and stacked(stored)) or stored[0]
    data = np.array(physical(picture, picture.pixels))
    holes = np.zeros(data.shape, bool) if picture.missing is None else picture.missing
    holes = holes if picture.fixed is None else holes | picture.fixed
    if (nodata := stored_nodata(picture)) is not None:
        holes = holes | (picture.pixels == nodata)
    data = np.where(holes, np.float32(np.nan), data) if holes.any() else data
    axes = picture.axes
    channel_axis = next((axes.index(name) - len(axes) for name in "SC" if name in axes), None)
    noise = "mosaic" if picture.mosaic == 2 else "auto"
    return ImageFile(
        data,
        axes,
        channel_axis,
        picture.is_volume,
        noise,
        dict(picture.spacing),
        picture.channel_names,
        picture,
        stored,
        source,
    )


def _plain_picture(pixels: Array) -> Picture:
    if pixels.ndim < 2:
        raise ValueError(f"data has shape {pixels.shape}, but an image has at least two axes.")
    if np.ma.is_masked(pixels):
        pixels = as_doubles(pixels, "data")
    pixels = np.asarray(pixels)
    if guess_channel_axis(pixels.shape) is None:
        return Picture(pixels, "YX".rjust(pixels.ndim, "Q"))
    count = pixels.shape[-1]
    colour, alpha = "grey" if count == 1 else "rgb", (3,) * (count == 4)
    return Picture(pixels, "YXS".rjust(pixels.ndim, "Q"), colour, alpha)


def _filled(source: Picture, target: Picture, data: Array) -> tuple[Picture, str]:
    """Return the target with these values and their NaNs as its holes, and what was cut off."""
    values, stored = as_doubles(data, "data"), source.pixels
    if values.shape != stored.shape:
        raise ValueError(f"data has shape {values.shape}, but like has {stored.shape}.")
    if target.pixels.dtype == bool:
        return replace(target, pixels=values > 0.5), ""
    before, holes = physical(source, stored), np.isnan(values)
    is_new = np.isfinite(values) & (values != before)
    if source.role in (roles.LABELS, roles.FLAGS) and (values[is_new] % 1).any():
        raise ValueError(
            f"like holds {source.role}, but data has fractions, and rounding would invent "
            f"other {source.role}: restore the image that they belong to, or leave out like."
        )
    if source.fixed is not None:
        values, holes = np.where(source.fixed, before, values), holes & ~source.fixed
    if source.source == "SEG-Y" and (holes & ~np.asarray(source.missing, bool)).any():
        raise ValueError("data has NaN outside of dead traces, which SEG-Y cannot mark: fill them.")
    if source.missing is not None:
        values, target = np.where(holes, before, values), replace(target, missing=holes)
        holes = holes & (stored == stored_nodata(source))
    encode = Encoder(source, target)
    pixels = encode(values, stored, holes, (0,) * values.ndim)
    return replace(target, pixels=pixels), encode.loss()


def _like(path: Path, data: Array, like: ImageFile, dtype: Any) -> tuple[list[Picture], str]:
    """Return all that the output holds, and what its type cuts off."""
    kind = formats.writer_for(path, like._picture.source)
    (source,) = formats.converted(path, [like._picture])
    if data.dtype == bool and source.pixels.dtype != bool and dtype == "auto":  # It is a mask.
        source, dtype = replace(source, nodata=None), np.dtype(np.uint8)
    picture, loss = _filled(source, formats.fitted(path, [source], dtype)[0], data)
    is_same = kind.name == source.source
    is_needed = cameras.is_to_be_developed(picture) or (is_same and kind.needs_source)
    if is_needed and like._source.version() != like._source.seen:
        raise ValueError(
            f"{like._source.path} has changed or gone since it was read, but parts of it "
            "are needed: read it again, or leave out like."
        )
    if not is_same:
        return [picture], loss
    is_stack = like._picture is not like._stored[0]
    return unstacked(picture, like._stored) if is_stack else [picture, *like._stored[1:]], loss


def write(
    path: str | os.PathLike[str], data: Any, like: ImageFile | None = None, dtype: Any = "auto"
) -> None:
    """Write an image, in the format that the file's suffix names.

    Parameters
    ----------
    path : path-like
        A file that is already there is replaced, once the new one is complete. Its sidecars go.
    data : array-like
        Physical values, with NaN or a mask for no data.
    like : ImageFile, optional
        A picture of the same shape, whose metadata are kept. In the same format, its file's other
        pictures are copied, and a FITS, SEG-Y, HDF5 or raw source must be unchanged.
    dtype : {"auto", "keep"} or dtype, default="auto"
        "auto" writes measurements as floats wherever the format holds them, and photographs and
        labels in the type of ``like``. "keep" takes the type and the scale of ``like``. Without
        ``like``, both keep the type of ``data``. Integers are clipped to their range, and
        measurements are rounded so that their local mean is kept.

    Raises
    ------
    ValueError
        If the format cannot hold the data.

    Warns
    -----
    UserWarning
        Of metadata that the output lacks, and if its type cuts off over 1% of the light.
    """
    path, data, dtype, loss = Path(path), as_numbers(data, "data"), checked_dtype(dtype), ""
    if isinstance(like, ImageFile):
        pictures, loss = _like(path, data, like, dtype)
    elif like is not None:
        raise TypeError(f"like must be what sktframe.io.read returned, not {type(like).__name__}.")
    elif isinstance(dtype, str):
        pictures = formats.fitted(path, [_plain_picture(data)])
    else:
        source = _plain_picture(data)
        picture, loss = _filled(source, formats.fitted(path, [source], dtype)[0], data)
        pictures = [picture]
    clear_abandoned(path)
    names, first = formats.write(path, pictures, overwrite=True), pictures[0]
    remarks = [loss]
    if like is not None:
        if path.resolve() == like._source.path.resolve():
            like._source.seen = like._source.version()
        is_copied = (
            first.source == formats.writer_for(path, first.source).name
            and first.role == roles.SCIENCE
        )
        if is_copied and first.stale_errors and not np.array_equal(data, like.data, True):
            remarks.append(first.stale_errors)
    for remark in filter(None, remarks):
        warnings.warn(f"In {path}, {remark}.", stacklevel=2)
    if names:
        warnings.warn(f"Dropped from {path}: {', '.join(names)}.", stacklevel=2)
