"""FITS files: their images are read as pictures, and all else is copied."""

import math
import re
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

from sktframe.io.codecs import gz
from sktframe.io.codecs.fits.hdus import HDU, keyword, read_hdus, value_of
from sktframe.io.codecs.fits.tiles import STALE, tiled_pixels
from sktframe.io.codecs.fits.values import interpreted
from sktframe.io.codecs.fits.writing import Source, write
from sktframe.io.codecs.raw import stored_pixels
from sktframe.io.picture import Picture, PictureError, refuse_oversized
from sktframe.io.record import Format

_SUFFIXES = (".fits", ".fit", ".fts")
_FLAGS = re.compile(
    r"(?<![A-Z])(DQ|BPM|CTX|CON|QUAL(ITY)?|SEG(MAP|MENTATION)?)(?![A-Z])"
    r"|MASK|FLAG|(PIXEL|GROUP)DQ|BADPIX"
)
_WCS_TABLES = ("WCSDVARR", "D2IMARR")  # Distortions, which are stored as images.


def _gunzipped(path: Path, resources: ExitStack) -> Path:
    plain = Path(resources.enter_context(tempfile.TemporaryDirectory())) / "plain.fits"
    with gz.reading(path) as file, open(plain, "wb") as copy:
        shutil.copyfileobj(file, copy)
    return plain


def _is_auxiliary(hdu: HDU) -> bool:
    """Say whether an array holds flags, coordinates or a single line, and so no picture."""
    name = hdu.name.upper()
    has_flags = hdu.dtype.kind != "f" and _FLAGS.search(name) is not None
    return has_flags or name in _WCS_TABLES or min(hdu.shape[-2:]) == 1


def _axes(hdu: HDU) -> str:
    *pages, _, _ = hdu.shape
    if pages == [3] and value_of(hdu.cards, "CTYPE3") == "RGB":
        return "SYX"
    # Radio cubes have a Stokes axis of length 1, before or after the spectral one.
    depth = max((axis for axis, length in enumerate(pages) if length > 1), default=len(pages) - 1)
    return "".join("Z" if axis == depth else "Q" for axis in range(len(pages))) + "YX"


def _picture(plain: Path, source: Source, resources: ExitStack) -> Picture:
    hdu, axes = source.hdu, _axes(source.hdu)
    refuse_oversized(hdu.shape[-2:], math.prod(hdu.shape))
    if hdu.is_tiled:
        stored = tiled_pixels(plain, hdu, resources)
    else:
        stored = stored_pixels(plain, hdu.data_start, hdu.shape, hdu.dtype)
    others = [f"FITS extension {other.name}" for other in source.copied if other.n_bytes]
    has_stale = any(keyword(card) in STALE for card in hdu.cards)
    return Picture(
        axes=axes,
        colour="rgb" if "S" in axes else "grey",
        native={"FITS": source},
        described=("the FITS header", *others),
        lost=("the checksums from before tile compression",) * has_stale,
        **interpreted(stored, hdu.cards),
    )


def read(path: Path, resources: ExitStack) -> list[Picture]:
    """Read each image. An auxiliary array counts as one only in a file that has no other."""
    plain = _gunzipped(path, resources) if gz.is_gzipped(path) else path
    with open(plain, "rb") as file:
        hdus = read_hdus(file)
    arrays = [hdu for hdu in hdus if len(hdu.shape) >= 2]
    if not arrays:
        raise PictureError("It holds no image: only headers, tables or arrays with one axis.")
    images = [hdu for hdu in arrays if not _is_auxiliary(hdu)] or arrays
    indices = {hdu.index for hdu in images}
    copied = tuple(hdu for hdu in hdus if hdu.index not in indices)
    return [_picture(plain, Source(path, hdu, copied), resources) for hdu in images]


def obstacle(pictures: list[Picture]) -> str | None:
    """Name what planes of numbers cannot express."""
    obstacles = {
        "alpha": any(p.alpha for p in pictures),
        "CMYK": any(p.colour == "cmyk" for p in pictures),
        "white-is-zero values": any(p.colour == "inverted" for p in pictures),
        "geotags": any(p.is_georeferenced for p in pictures),
        "a mask of missing pixels": any(p.missing is not None for p in pictures),
        "floats wider than 64 bits": any(p.pixels.dtype.itemsize > 8 for p in pictures),
    }
    return next((name for name, applies in obstacles.items() if applies), None)


FORMAT = Format(
    name="FITS",
    suffixes=(*_SUFFIXES, ".fz", *(f"{suffix}.gz" for suffix in _SUFFIXES)),
    sniff=lambda head, path: gz.plain_head(head, 80).startswith(b"SIMPLE  ="),
    read=read,
    write=write,
    obstacle=obstacle,
    holds=("the nodata value",),
    library="astropy",
)
