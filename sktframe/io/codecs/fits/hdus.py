"""The header-data units (HDUs) of a FITS file, as astropy finds them."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sktframe._core.typing import Shape
from sktframe.io.picture import PictureError, refuse_oversized

BLOCK = 2880
# FITS has signed integers, but unsigned bytes. The others are stored less an offset, BZERO.
OFFSETS = {"i1": -(2**7), "u2": 2**15, "u4": 2**31, "u8": 2**63}


@dataclass(frozen=True)
class HDU:
    """A header, and where it and its data lie. Of a compressed image, those of the table."""

    index: int
    header: Any
    start: int
    data_start: int
    n_bytes: int  # Of data, without padding.

    @property
    def end(self) -> int:
        """Where the next HDU starts."""
        return self.data_start + self.n_bytes + -self.n_bytes % BLOCK

    @property
    def extname(self) -> str:
        """Its EXTNAME in upper case, unless tile compression made that up."""
        name = str(self.header.get("EXTNAME") or "").strip().upper()
        return "" if name == "COMPRESSED_IMAGE" else name

    @property
    def name(self) -> str:
        """Its EXTNAME, or else its number."""
        return self.extname or str(self.index)

    @property
    def is_primary(self) -> bool:
        """Whether it comes first, or did before tile compression."""
        return self.index == 0 or (self.index == 1 and self.header.get("ZSIMPLE") is True)

    @property
    def is_tiled(self) -> bool:
        """Whether it is a table that holds a compressed image."""
        return self.header.get("XTENSION") == "BINTABLE" and self.header.get("ZIMAGE") is True

    @property
    def shape(self) -> Shape:
        """The shape of its array; empty for a table, random groups or no data."""
        if not (self.is_tiled or self.header.get("XTENSION", "IMAGE") in ("IMAGE", "IUEIMAGE")):
            return ()
        name = "ZNAXIS" if self.is_tiled else "NAXIS"
        shape = tuple(self.header[f"{name}{axis}"] for axis in range(self.header[name], 0, -1))
        return shape if all(shape) else ()


@contextmanager
def opened(file: Any, **options: Any) -> Iterator[Any]:
    """Open a file with its values as stored, and without astropy's remarks on odd cards."""
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    with (
        warnings.catch_warnings(action="ignore", category=AstropyWarning),
        fits.open(file, do_not_scale_image_data=True, uint=False, **options) as found,
    ):
        yield found


def without_previews(hdus: list[HDU]) -> list[HDU]:
    """Leave out the reduced copies, which would show the old pixels."""
    return [h for h in hdus if not h.index or h.extname not in ("THUMB", "THUMBNAIL", "PREVIEW")]


def listed(file: Path | Any) -> list[HDU]:
    """List the HDUs whose headers are whole, and refuse any that claims too much."""
    hdus: list[HDU] = []
    with opened(file, disable_image_compression=True, lazy_load_hdus=True) as found:
        for index, unit in enumerate(found):
            for card in unit.header.cards:
                card.verify("silentfix+ignore")
            place = unit.fileinfo()
            hdus.append(hdu := HDU(index, unit.header, place["hdrLoc"], place["datLoc"], unit.size))
            if hdu.n_bytes < 0 or hdu.header["BITPIX"] not in (8, 16, 32, 64, -32, -64):
                raise PictureError("It is damaged: a header has no valid NAXISn or BITPIX.")
            if len(hdu.shape) >= 2:
                refuse_oversized(hdu.shape[-2:], math.prod(hdu.shape))
    return hdus
