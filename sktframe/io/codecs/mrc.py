"""MRC files, through mrcfile: micrographs, stacks and density maps."""

import math
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.typing import Array, Shape
from sktframe.io.calibration import SPACING, spacing_of
from sktframe.io.packing import plain_name
from sktframe.io.picture import Format, Picture, PictureError, refuse_oversized, truncated
from sktframe.io.streaming import pieces, stored_pixels

_STACK_SUFFIXES = (".mrcs", ".st", ".ali")  # Particles and tilt series, whatever the header says.
_VOLUME_SUFFIXES = (".map", ".rec", ".ccp4")
_SUFFIXES = (".mrc", *_STACK_SUFFIXES, *_VOLUME_SUFFIXES)
_OTHER_MODES = {3: "complex numbers", 4: "complex numbers", 16: "RGB", 101: "4-bit integers"}
_IMOD_STAMP = 1146047817
_VOLUME_STACK = 401  # The first space group that means one.


def _opened(path: Path) -> Any:
    """Read the headers. Those from before 2000 lack the stamps that mrcfile looks for."""
    import mrcfile

    with warnings.catch_warnings(action="ignore"):
        return mrcfile.open(path, permissive=True, header_only=True)


def _has_unsigned_bytes(header: Any) -> bool:
    """Tell mode 0 as IMOD and older programs wrote it from the standard's signed bytes."""
    stamp, flags = np.frombuffer(header.extra2.tobytes(), header.dtype["mode"], 2, 40)
    if stamp == _IMOD_STAMP:
        return not flags & 1
    return bool(header.dmin >= 0 and 127 < header.dmax <= 255)


def _layout(header: Any) -> tuple[int, Shape, np.dtype[Any]]:
    """Return where the pixels start, their shape and their type."""
    from mrcfile.utils import data_dtype_from_header, data_shape_from_header

    if (mode := int(header.mode)) in _OTHER_MODES:
        raise PictureError(
            f"It holds {_OTHER_MODES[mode]} (MRC mode {mode}), but only real grey values in "
            "modes 0, 1, 2, 6 and 12 are read: convert it to one of them."
        )
    shape = data_shape_from_header(header)
    refuse_oversized(shape[-2:], math.prod(shape))
    if header.nsymbt < 0 or math.prod(shape[:-2]) != header.nz:
        raise truncated()
    is_unsigned = mode == 0 and _has_unsigned_bytes(header)
    dtype = np.dtype(np.uint8) if is_unsigned else data_dtype_from_header(header)
    return header.nbytes + int(header.nsymbt), shape, dtype


def _extent(path: Path) -> int:
    with _opened(path) as file:
        start, shape, dtype = _layout(file.header)
    return start + math.prod(shape) * dtype.itemsize


def _spacing(header: Any, axes: str) -> dict[str, float]:
    lengths, counts = header.cella.item(), (header.mx, header.my, header.mz)
    sizes = {
        n + 1: a / max(int(b), 1) for n, (a, b) in enumerate(zip(lengths, counts, strict=True))
    }
    stored = zip("XYZ", (header.mapc, header.mapr, header.maps), strict=True)
    return spacing_of({axis: (sizes.get(int(n)), "angstrom") for axis, n in stored}, axes)


def read(path: Path, resources: ExitStack) -> list[Picture]:
    """Read the sections in the order in which they are stored."""
    with _opened(path) as file:
        header, extended = file.header.copy(), file.extended_header
    start, shape, dtype = _layout(header)
    is_stack = header.ispg == 0 or path.suffix.lower() in _STACK_SUFFIXES
    described = ["the MRC header (voxel size, origin, axis order and labels)"]
    picture = Picture(
        stored_pixels(path, start, shape, dtype),
        "QZYX"[-len(shape) :],
        is_volume=not is_stack and shape[-3] > 1,
        spacing=_spacing(header, "YX" if is_stack else "ZYX"[-len(shape) :]),
        native={"MRC": (header, extended, dtype.newbyteorder("="))},
        described=(*described, *["the MRC extended header"] * bool(header.nsymbt)),
        lost=("the data after the picture",) * (path.stat().st_size > _extent(path)),
    )
    return [picture]


def _describe(header: Any, picture: Picture, suffix: str) -> None:
    """Fill in a new header. A voxel size of zero means unknown."""
    pages, (ny, nx) = picture.page_lengths, picture.planar().shape[-2:]
    is_volume = bool(pages) and (picture.is_volume or suffix in _VOLUME_SUFFIXES)
    header.ispg = _VOLUME_STACK if len(pages) == 2 else int(is_volume)
    header.nx, header.ny, header.nz = nx, ny, math.prod(pages)
    header.mx, header.my, header.mz = nx, ny, pages[-1] if header.ispg else 1
    counts = zip("XYZ", (header.mx, header.my, header.mz), strict=True)
    header.cella = tuple(1e4 * picture.spacing.get(axis, 0) * int(n) for axis, n in counts)


def _stored(piece: Array, dtype: np.dtype[Any]) -> Array:
    try:
        with np.errstate(over="raise"):
            return piece.astype(dtype)
    except FloatingPointError:
        raise ValueError(
            "MRC files cannot hold values beyond the range of float32: write TIFF (.tif)."
        ) from None


def _update_statistics(file: Any, picture: Picture, dtype: np.dtype[Any]) -> None:
    """Describe the finite values. mrcfile's own method would hold them all in memory."""
    finite = (_stored(piece[np.isfinite(piece)], dtype) for piece in pieces(picture.planar))
    rows = [
        (v.size, v.min(), v.max(), v.mean(dtype=float), v.var(dtype=float))
        for v in finite
        if v.size
    ]
    if not rows:
        return file.reset_header_stats()
    counts, lows, highs, means, variances = np.array(rows, float).T
    header, mean = file.header, np.average(means, weights=counts)
    header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), mean
    if header.map.item().startswith(b"MAP"):  # Older headers keep the origin there.
        header.rms = np.average(variances + (means - mean) ** 2, weights=counts) ** 0.5


def write(path: Path, pictures: list[Picture]) -> list[str]:
    """Have mrcfile write the headers, and add the pixels a piece at a time."""
    import mrcfile
    from mrcfile.utils import dtype_from_mode, mode_from_dtype

    (picture,), dropped = pictures, []
    header, extended, old = picture.native.get("MRC", (None, None, None))
    dtype = picture.pixels.dtype
    if dtype.itemsize > 4 and picture.source:
        warnings.warn(f"{path.name} is rounded to float32, the widest type of MRC.", stacklevel=1)
    if header is not None and dtype == old:
        mode = header.mode
    else:
        held = "i1" if dtype.kind == "b" else "f4" if dtype.itemsize > 4 else dtype
        dtype = dtype_from_mode(mode := mode_from_dtype(np.dtype(held)))
    dtype = dtype if header is None else dtype.newbyteorder(header.dtype["mode"].byteorder)
    with mrcfile.new(path) as file:
        if header is None:
            _describe(file.header, picture, path.suffix.lower())
        else:
            file.set_extended_header(extended)
            file.header.dtype = header.dtype  # With its byte order.
            file.header[...] = header
        file.header.mode = mode
        _update_statistics(file, picture, dtype)
        used = [label for label in file.header.label if label.strip(b" \0")]
        if picture.history and len(used) == len(file.header.label):
            dropped.append("the note of what was done, as all ten labels are in use")
        elif picture.history:
            used.append(picture.history.encode("unicode_escape")[:80].ljust(80))
            file.header.label[: len(used)], file.header.nlabl = used, len(used)
    with open(path, "ab") as out:
        out.writelines(_stored(piece, dtype).tobytes() for piece in pieces(picture.planar))
    return dropped


def _obstacles(picture: Picture) -> dict[str, bool]:
    dtype, n_page_axes = picture.pixels.dtype, len(picture.page_lengths)
    return picture.planar_obstacles() | {
        "colour, alpha or channels": picture.size_of("S") * picture.size_of("C") > 1,
        "more than four axes": n_page_axes > 2,
        f"{dtype.name} values": dtype.kind in "iu" and dtype.itemsize > 2,
        "a nodata value": picture.nodata is not None,
    }


FORMAT = Format(
    name="MRC",
    suffixes=_SUFFIXES,
    sniff=lambda head, path: (
        head[208:211] == b"MAP" or plain_name(path).lower().endswith(_SUFFIXES)
    ),
    read=read,
    write=write,
    obstacles=_obstacles,
    float_bytes=4,
    holds=(SPACING,),
    library="mrcfile",
    extent=_extent,
)
