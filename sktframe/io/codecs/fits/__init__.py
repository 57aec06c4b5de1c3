"""FITS files: their science planes are read as pictures, and all else is copied."""

import math
import re
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.typing import Array, Region
from sktframe.io import roles
from sktframe.io.codecs.fits.companions import completed_roles, declared_roles
from sktframe.io.codecs.fits.hdus import HDU, OFFSETS, listed, opened, without_previews
from sktframe.io.codecs.fits.writing import Source, write
from sktframe.io.picture import NODATA, Format, Picture, PictureError, truncated
from sktframe.io.streaming import pixels_from, stored_pixels
from sktframe.io.values import unscaled

_BAYER = re.compile("[RGBCMYW]{4}")  # Monochrome cameras write words such as NONE.
_Unpacked = Callable[[], tuple[Any, Any]]  # Gives astropy's open file, and the lock on it.


def _axes(hdu: HDU) -> str:
    *pages, _, _ = hdu.shape
    if pages == [3] and hdu.header.get("CTYPE3") == "RGB":
        return "SYX"
    # Radio cubes have a Stokes axis of length 1, before or after the spectral one.
    depth = max((axis for axis, length in enumerate(pages) if length > 1), default=len(pages) - 1)
    return "".join("Z" if axis == depth else "Q" for axis in range(len(pages))) + "YX"


def _as_colour(picture: Picture, target: Format) -> Picture:
    """Return a cube of three planes as RGB, for a format that could hold it in no other way."""
    is_rgb = picture.axes == "ZYX" and picture.size_of("Z") == 3 and not target.float_bytes
    return replace(picture, axes="SYX", colour="rgb", mosaic=0) if is_rgb else picture


def _stored(path: Path, hdu: HDU, unpacked: _Unpacked) -> tuple[Any, Any]:
    """Return an image's values as they are stored, and its header."""
    from astropy.io.fits import BITPIX2DTYPE

    dtype = np.dtype(BITPIX2DTYPE[hdu.header["ZBITPIX" if hdu.is_tiled else "BITPIX"]])
    if not hdu.is_tiled:
        return stored_pixels(path, hdu.data_start, hdu.shape, dtype.newbyteorder(">")), hdu.header
    file, lock = unpacked()
    image = file[hdu.index]
    n_tiles = math.prod(-(-n // size) for n, size in zip(hdu.shape, image.tile_shape, strict=True))
    if n_tiles != hdu.header["NAXIS2"]:
        raise truncated()

    def section(region: Region) -> Array:
        with lock:
            return image.section[region]

    section((slice(0, 1),) * len(hdu.shape))  # A tile that is too short shows at once.
    return pixels_from(section, hdu.shape, dtype), image.header.copy()


def _picture(path: Path, hdu: HDU, hdus: list[HDU], unpacked: _Unpacked) -> Picture:
    stored, header = _stored(path, hdu, unpacked)
    scale = header.get("BSCALE", 1), header.get("BZERO", 0)
    if scale[0] == 0 or not all(isinstance(x, int | float) and math.isfinite(x) for x in scale):
        raise PictureError(f"It is damaged: BSCALE and BZERO are {scale[0]!r} and {scale[1]!r}.")

    def inherited(name: str) -> Any:
        return header.get(name, None if hdus[0].shape else hdus[0].header.get(name))

    axes, blank = _axes(hdu), hdu.header.get("ZBLANK", header.get("BLANK"))
    pattern = str(inherited("BAYERPAT")).strip().upper()
    picture = Picture(
        stored,
        axes,
        colour="rgb" if "S" in axes else "grey",
        scale=(float(scale[0]), float(scale[1])),
        nodata=blank if stored.dtype.kind != "f" and isinstance(blank, int) else None,
        native={"FITS": Source(hdu, header, [h.index for h in hdus].index(hdu.index))},
        described=("the FITS header",),
        # The card often outlives demosaicing, which leaves three planes.
        mosaic=2 if _BAYER.fullmatch(pattern) and hdu.shape[:-2] != (3,) else 0,
        is_bottom_up=inherited("ROWORDER") != "TOP-DOWN",
    )
    other = {"i": "u", "u": "i"}.get(stored.dtype.kind, "f") + str(stored.dtype.itemsize)
    return unscaled(picture) if scale == (1, OFFSETS.get(other)) else picture


def _checked(path: Path) -> tuple[list[HDU], bool]:
    """Return the HDUs, of which the last may lack its padding, and whether more follows."""
    last = (hdus := listed(path))[-1]
    with open(path, "rb") as file:
        file.seek(last.end)
        rest = file.read(8)
    is_cut = last.data_start + last.n_bytes > path.stat().st_size
    if is_cut or (rest and b"XTENSION".startswith(rest)):
        raise truncated()
    return hdus, bool(rest)


def _versioned(hdu: HDU) -> str:
    return f"{hdu.name},{hdu.header.get('EXTVER', 1)}"


def _names(arrays: list[HDU]) -> dict[int, str]:
    """Return the shortest selector that stands for each array alone."""
    counts = Counter(name for hdu in arrays for name in (hdu.name, _versioned(hdu)))
    return {
        hdu.index: next((n for n in (hdu.name, _versioned(hdu)) if counts[n] == 1), str(hdu.index))
        for hdu in arrays
    }


def _selected(arrays: list[HDU], selector: str) -> list[HDU]:
    wanted = re.sub(r"\s*,\s*", ",", selector.upper())
    if wanted.isdecimal():
        return [hdu for hdu in arrays if hdu.index == int(wanted)]
    first = [hdu for hdu in arrays[:1] if wanted == "PRIMARY" and hdu.is_primary]
    return [hdu for hdu in arrays if wanted in (hdu.name, _versioned(hdu))] or first


def read(path: Path, resources: ExitStack, selector: str | None = None) -> list[Picture]:
    """Read the planes that are selected, or the science planes, or else the next best."""
    hdus, has_tail = _checked(path)
    kept = without_previews(hdus)
    if not (arrays := [hdu for hdu in kept if len(hdu.shape) >= 2]):
        raise PictureError("It holds no image: only headers, tables or arrays with one axis.")
    # Compressed images share one open file, since reaching any of them parses all before it.
    unpacked = cache(lambda: (resources.enter_context(opened(path)), threading.Lock()))
    load = cache(lambda index: _picture(path, hdus[index], kept, unpacked))
    declared, names = declared_roles(kept), _names(arrays)
    found = completed_roles(hdus, declared, lambda hdu: load(hdu.index))
    if selector is None:
        images = (
            [hdu for hdu in arrays if found[hdu.index] == roles.SCIENCE]
            or [hdu for hdu in arrays if declared[hdu.index] is None]
            or [hdu for hdu in arrays if found[hdu.index] == found[arrays[0].index]]
        )
    elif not (images := _selected(arrays, selector)):
        choices = ", ".join(f"[{name}]" for name in names.values())
        raise PictureError(f"It has no image [{selector}]: choose among {choices}.")
    indices = {hdu.index for hdu in images}
    copied = [hdu for hdu in kept if hdu.index not in indices]
    pictures = []
    for hdu in images:
        role = declared[hdu.index] or roles.SCIENCE
        is_doubtful = role != roles.SCIENCE and selector is None and min(hdu.shape[-2:]) > 1
        doubt = f"By its header it holds {role}, and no science plane. If it is meant to be "
        doubt += f"restored, name it as {path.name}[{names[images[0].index]}]."
        name = names[hdu.index] if len(arrays) > 1 else ""
        pictures.append(replace(load(hdu.index), role=role, name=name, doubt=doubt * is_doubtful))
    # The first speaks for the file, so that the work does not grow with pictures times HDUs.
    others = [f"FITS extension {hdu.name}" for hdu in copied if hdu.n_bytes]
    pictures[0] = replace(
        pictures[0],
        described=(*pictures[0].described, *others),
        lost=("the thumbnail",) * (len(kept) < len(hdus))
        + ("the data after the last HDU",) * has_tail,
        companions=tuple((names[i], role) for i, role in found.items() if i not in indices),
    )
    return pictures


def _obstacles(picture: Picture) -> dict[str, bool]:
    return picture.planar_obstacles() | {
        "alpha": bool(picture.alpha),
        "floats wider than 64 bits": picture.pixels.dtype.itemsize > 8,
    }


FORMAT = Format(
    name="FITS",
    suffixes=(".fits", ".fit", ".fts", ".fz"),
    sniff=lambda head, path: head.startswith(b"SIMPLE  ="),
    read=read,
    write=write,
    obstacles=_obstacles,
    takes_several=True,
    holds=(NODATA,),
    library="astropy",
    extent=lambda path: listed(path)[-1].end,
    select=read,
    exported=_as_colour,
    needs_source=True,
)
