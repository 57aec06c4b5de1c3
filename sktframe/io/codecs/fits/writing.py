"""Writing FITS files. Astropy writes the restored planes, and the others are copied."""

import io
import warnings
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from sktframe._core.threads import spans
from sktframe._core.typing import Array
from sktframe.io import packing
from sktframe.io.codecs.fits.hdus import BLOCK, HDU, OFFSETS, listed, without_previews
from sktframe.io.picture import Picture
from sktframe.io.streaming import CHUNK_VALUES, Spool, pieces
from sktframe.io.values import physical, stored_nodata

_SCALING = "BSCALE", "BZERO", "BLANK", "ZBLANK"
_CHECKSUMS = "CHECKSUM", "DATASUM"


class Source(NamedTuple):
    """Where in its file a picture came from."""

    hdu: HDU
    header: Any  # That of the image, also if a table holds it.
    place: int  # Among the HDUs that the output will have.


def _stored(picture: Picture, values: Array) -> Array:
    """Return values in a type of FITS, with NaN for missing floats."""
    kind, size = values.dtype.kind, values.dtype.itemsize
    if kind == "f":
        values = np.where(values == stored_nodata(picture), np.nan, values)
        return values.astype(f">f{max(size, 4)}")
    if offset := OFFSETS.get(f"{kind}{size}"):
        values = values ^ np.array(offset, values.dtype)
    return values.astype("u1" if size == 1 else f">i{size}")


def _extremes(picture: Picture) -> dict[str, float]:
    valid = (p[np.isfinite(p) & (p != stored_nodata(picture))] for p in pieces(picture.planar))
    ends = physical(picture, np.array([(v.min(), v.max()) for v in valid if v.size]))
    return {"DATAMIN": ends.min().item(), "DATAMAX": ends.max().item()} if ends.size else {}


def _describe(header: Any, picture: Picture) -> None:
    """Make a header true of the new pixels."""
    dtype = picture.pixels.dtype
    slope, intercept = picture.scale
    offset = OFFSETS.get(dtype.str[1:], 0)
    for name in _SCALING:
        header.remove(name, ignore_missing=True, remove_all=True)
    if offset or (slope, intercept) != (1, 0):
        header.update(BSCALE=slope if slope != 1 else 1, BZERO=offset or intercept)
    if dtype.kind in "iu" and (nodata := stored_nodata(picture)) is not None:
        header["BLANK"] = int(nodata) - offset
    if "DATAMIN" in header or "DATAMAX" in header:
        header.update({name: end for name, end in _extremes(picture).items() if name in header})
    if picture.colour == "rgb" and picture.page_lengths == [3] and picture.source != "FITS":
        header["CTYPE3"] = "RGB"
    if picture.history:
        header.add_history(picture.history.encode("unicode_escape").decode())


def _copy(source: IO[bytes], hdu: HDU, path: Path) -> None:
    source.seek(hdu.start)
    with open(path, "ab") as file:
        file.writelines(source.read(b - a) for a, b in spans(hdu.end - hdu.start, CHUNK_VALUES))
        file.write(
            (b" " if hdu.header.get("XTENSION") == "TABLE" else b"\0") * (-file.tell() % BLOCK)
        )


def _append(path: Path, picture: Picture) -> list[str]:
    """Add a picture as the file's next HDU."""
    from astropy.io import fits

    source = picture.native.get("FITS")
    old, header = (source.hdu, source.header) if source else (None, None)
    is_first, shape = not path.exists(), (picture.pixels if source else picture.planar()).shape
    is_signed = old is not None and any(name in old.header for name in _CHECKSUMS)
    was_tiled = old is not None and old.is_tiled and not _is_fz(picture.path)
    is_streamed = isinstance(picture.pixels, Spool) and not (_is_fz(path) or was_tiled)
    data = _stored(
        picture,
        np.zeros((), picture.pixels.dtype) if is_streamed else picture.planar().reshape(shape),
    )
    if _is_fz(path) or was_tiled:  # Both ways are lossless.
        codec = "RICE_1" if data.dtype.kind != "f" and data.itemsize < 8 else "GZIP_2"
        hdu = fits.CompImageHDU(data, header, compression_type=codec, quantize_level=0)
    else:
        hdu = (fits.PrimaryHDU if is_first else fits.ImageHDU)(np.broadcast_to(data, shape), header)
    for name in _CHECKSUMS:
        hdu.header.remove(name, ignore_missing=True)
    if isinstance(hdu, fits.PrimaryHDU) and (header is None or header.get("EXTEND")):
        hdu.header.set("EXTEND", True, after=f"NAXIS{len(shape)}")
    _describe(hdu.header, picture)
    if is_streamed:
        with fits.StreamingHDU(str(path), hdu.header) as stream:
            for piece in pieces(picture.planar):
                stream.write(_stored(picture, piece))
        return ["the checksums of a streamed plane"] * is_signed
    # Astropy writes whole files, with a primary HDU in front of any extension.
    units = [hdu] if isinstance(hdu, fits.PrimaryHDU) else [fits.PrimaryHDU(), hdu]
    fits.HDUList(units).writeto(file := io.BytesIO(), "ignore", checksum=is_signed)
    for part in listed(io.BytesIO(file.getvalue()))[0 if is_first else 1 :]:
        _copy(file, part, path)
    return []


def _is_fz(path: Path) -> bool:
    return packing.plain_name(path).lower().endswith(".fz")


def write(path: Path, pictures: list[Picture]) -> list[str]:
    """Write one HDU for each picture; with tile compression if the name ends in ``.fz``."""
    from astropy.utils.exceptions import AstropyWarning

    with warnings.catch_warnings(action="ignore", category=AstropyWarning):
        if "FITS" not in pictures[0].native:
            return [name for picture in pictures for name in _append(path, picture)]
        restored = {picture.native["FITS"].place: picture for picture in pictures}
        dropped = []
        with packing.reading(pictures[0].path) as source:
            # They are found again, since they move if the file is written in place.
            for place, hdu in enumerate(without_previews(listed(pictures[0].path))):
                if place in restored:
                    dropped += _append(path, restored[place])
                else:
                    _copy(source, hdu, path)
        return dropped
