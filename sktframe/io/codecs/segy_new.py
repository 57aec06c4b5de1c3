"""A SEG-Y file with minimal headers, for pixels from another format."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from sktframe._core.typing import Array
from sktframe.io.picture import Picture
from sktframe.io.planes import planar_shape

_CODES = {"i4": 2, "i2": 3, "f2": 5, "f4": 5, "f8": 6, "i1": 8, "i8": 9}
_CODES |= {"u4": 10, "u2": 11, "u8": 12, "u1": 16}
_REVISION_1_CODES = (2, 3, 5, 8)
_MAX_SAMPLES = 32767
_INTERVAL = 1000  # Microseconds.
_BATCH = 256  # Traces.
_TEXT = {
    1: "WRITTEN BY SKTFRAME FROM AN IMAGE, WITH A TRACE FOR EACH ROW",
    2: "THE SAMPLE INTERVAL IS A PLACEHOLDER",
    3: "INLINE (PAGE) IN BYTES 189-192, CROSSLINE (ROW) IN BYTES 193-196",
    40: "END TEXTUAL HEADER",
}


def _lines(picture: Picture) -> Array:
    """View the pixels as (line, trace, sample). A `Spool` is mapped afresh."""
    pixels = replace(picture, pixels=np.asarray(picture.pixels)).upright().pixels
    pixels = np.moveaxis(pixels, [picture.axes.index(name) for name in "YX"], [-2, -1])
    return pixels.reshape(-1, *pixels.shape[-2:])


def write(path: Path, picture: Picture) -> None:
    """Write each page as an inline, and each of its rows as a trace."""
    import segyio
    from segyio import su

    n_lines, n_traces, n_samples = _lines(picture).shape
    spec = segyio.spec()
    spec.samples, spec.tracecount = range(n_samples), n_lines * n_traces
    spec.format = _CODES[picture.pixels.dtype.str[1:]]
    shared = {su.trid: 1, su.ns: n_samples, su.dt: _INTERVAL}
    with segyio.create(str(path), spec) as file:
        file.text[0] = segyio.tools.create_text_header(_TEXT)
        revision = 1 if spec.format in _REVISION_1_CODES else 2
        file.bin.update(hdt=_INTERVAL, dto=_INTERVAL, ntrpr=1, nart=0, rev=revision, trflag=1)
        for number, (line, row) in enumerate(np.ndindex(n_lines, n_traces)):
            if number % _BATCH == 0:
                lines = _lines(picture)
            place = {su.tracl: number + 1, su.iline: line + 1, su.xline: row + 1}
            file.header[number] = shared | place
            file.trace[number] = np.array(lines[line, row], file.dtype)


def obstacle(pictures: list[Picture]) -> str | None:
    """Name why the pictures are neither one section nor one cube."""
    picture, dtype = pictures[0], pictures[0].pixels.dtype
    *pages, n_traces, n_samples = planar_shape(picture)
    pages = [length for length in pages if length > 1]
    obstacles = {
        "several images": len(pictures) > 1,
        "colour or channels": math.prod(map(picture.size_of, "SC")) > 1,
        "more than 3 axes": len(pages) > 1,
        "pages of a single row": bool(pages) and n_traces == 1,
        f"rows of more than {_MAX_SAMPLES:,} values": n_samples > _MAX_SAMPLES,
        "geotags": picture.is_georeferenced,
        "a nodata value or a mask": picture.nodata is not None or picture.missing is not None,
        "grey values in which zero is white": picture.colour == "inverted",
        f"{dtype} values": dtype.str[1:] not in _CODES,
    }
    return next((name for name, applies in obstacles.items() if applies), None)
