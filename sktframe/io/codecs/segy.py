"""SEG-Y, through segyio, with a trace to each row."""

import math
import shutil
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sktframe._core.threads import spans
from sktframe._core.typing import Array, Region, Shape
from sktframe.io.picture import Format, Picture, PictureError, refuse_oversized, truncated
from sktframe.io.streaming import CHUNK_VALUES, pieces, pixels_from, slabs

_NAME = "SEG-Y"
_SUFFIXES = (".sgy", ".segy")
_HEAD_BYTES = 3600
_IBM = 1
_CODES = {"i4": 2, "i2": 3, "f4": 5, "f2": 5, "f8": 6, "i1": 8, "i8": 9, "u4": 10, "u2": 11}
_CODES |= {"u8": 12, "u1": 16}
_REVISION_1_CODES = (_IBM, 2, 3, 5, 8)
_UNREADABLE = {4: "fixed-point numbers with gain", 7: "3-byte integers", 15: "3-byte integers"}
_KIND, _INLINE, _CROSSLINE = 29, 189, 193  # Positions in a trace header.
_DEAD, _DUMMY = 2, 3
# Other; time break, uphole, sweep, timing, water break and gun signatures; a vibrator's signals;
# and pairs of time, depth and velocity.
_AUXILIARY = (-1, *range(4, 11), *range(18, 25))
_MAX_SAMPLES = 32767
_INTERVAL = 1000  # Microseconds.
_TEXT = {
    1: "WRITTEN BY SKTFRAME FROM AN IMAGE, WITH A TRACE FOR EACH ROW",
    2: "THE SAMPLE INTERVAL IS A PLACEHOLDER",
    3: "INLINE (PAGE) IN BYTES 189-192, CROSSLINE (ROW) IN BYTES 193-196",
    40: "END TEXTUAL HEADER",
}


def _order(head: bytes) -> Literal["little", "big"]:
    return "little" if head[3224] else "big"  # The sample format's code is under 256.


def _field(head: bytes, first: int, last: int) -> int:
    """Return a number that segyio does not offer, or needs to be told. Positions count from 1."""
    return int.from_bytes(head[first - 1 : last], _order(head))


def _sniff(head: bytes, path: Path) -> bool:
    if len(head) < _HEAD_BYTES or _field(head, 3225, 3226) not in range(1, 17):
        return False
    return path.suffix.lower() in _SUFFIXES or _field(head, 3221, 3222) > 0


def _opened(path: Path, mode: str = "r") -> Any:
    """Open a file, or refuse one that segyio would misread."""
    import segyio

    with open(path, "rb") as start:
        head = start.read(_HEAD_BYTES)
    if (code := _field(head, 3225, 3226)) in _UNREADABLE:
        raise PictureError(f"Its samples are {_UNREADABLE[code]}: export them as floats.")
    is_second = head[3500] == 2  # Older revisions may have anything in its fields.
    if _field(head, 3505, 3506) == 0xFFFF or (is_second and any(head[3506:3510] + head[3528:3532])):
        raise PictureError(
            "It has extra trace headers, a trailer, or an unstated number of text headers: export "
            "it as SEG-Y revision 1 without them."
        )
    if not _field(head, 3221, 3222) and not (is_second and _field(head, 3269, 3272)):
        raise PictureError("It is without a sample count: put that in bytes 3221-3222.")
    file = segyio.open(str(path), mode, ignore_geometry=True, endian=_order(head))
    if is_second and file.tracecount < _field(head, 3513, 3520):
        file.close()
        raise truncated()
    return file


def _samples(path: Path, file: Any, start: int, stop: int) -> Array:
    """Return a run of traces. segyio misreads IBM floats whose first hexadecimal digit is 0."""
    if int(file.format) != _IBM:
        return file.trace.raw[start:stop]
    dtype = np.dtype("<u4" if file.endian == "little" else ">u4")
    first, shape = _HEAD_BYTES + 3200 * file.ext_headers, (file.tracecount, 60 + len(file.samples))
    words = np.array(np.memmap(path, dtype, "r", first, shape)[start:stop, 60:])
    sizes = np.ldexp((words & 0xFFFFFF).astype(float), 4 * (words >> 24 & 0x7F).astype(int) - 280)
    return np.where(words >> 31, -1, 1).astype("f4") * sizes.clip(0, np.finfo("f4").max).astype(
        "f4"
    )


def _runs(file: Any) -> Iterable[tuple[int, int]]:
    return spans(file.tracecount, CHUNK_VALUES // len(file.samples) + 1)


def _is_even(numbers: Array) -> bool:
    steps = np.diff(numbers)
    return len(steps) > 0 and steps[0] != 0 and bool((steps == steps[0]).all())


def _grid(file: Any) -> Shape:
    """Return the numbers of lines and of traces in each, or else only that of all traces."""
    lines = [file.attributes(position)[:] for position in (_INLINE, _CROSSLINE)]
    for slow, fast in (lines, lines[::-1]):
        width = int(np.argmax(slow != slow[0]))
        if width < 2 or len(slow) % width:
            continue
        slow, fast = slow.reshape(-1, width), fast.reshape(-1, width)
        is_grid = (slow == slow[:, :1]).all() and (fast == fast[0]).all()
        if is_grid and _is_even(slow[:, 0]) and _is_even(fast[0]):
            return slow.shape
    return (file.tracecount,)


def _marks(is_marked: Array, shape: Shape) -> Any:
    marks = np.broadcast_to(is_marked.reshape(*shape[:-1], 1), shape)
    return pixels_from(marks.__getitem__, shape, bool) if is_marked.any() else None


def read(path: Path, resources: ExitStack) -> list[Picture]:
    """Read a regular cube as (line, trace, sample), and anything else as (trace, sample)."""
    file, lock = resources.enter_context(_opened(path)), threading.Lock()
    shape = (*_grid(file), len(file.samples))
    refuse_oversized(shape[-2:], math.prod(shape))
    numbers = np.arange(file.tracecount).reshape(shape[:-1])

    def samples(region: Region) -> Array:
        run = numbers[region[:-1]]  # Chunks are contiguous in the file.
        with lock:
            traces = _samples(path, file, int(run.min()), int(run.max()) + 1)
        return traces.reshape(*run.shape, -1)[..., region[-1]]

    kinds = file.attributes(_KIND)[:]
    is_silent = np.concatenate([~_samples(path, file, *run).any(1) for run in _runs(file)])
    is_auxiliary = np.isin(kinds, _AUXILIARY) | ((kinds == _DUMMY) & ~is_silent)
    is_dead, doubt = is_silent | (kinds == _DEAD), ""
    if is_auxiliary.any() and (is_auxiliary | is_dead).all():  # Some programs use their own codes.
        doubt = "Bytes 29-30 mark all its live traces as auxiliary, but they are taken for seismic "
        doubt += "data. If they are, set those bytes to 1."
        is_auxiliary[:] = False
    picture = Picture(
        pixels_from(samples, shape, file.dtype, slabs(shape)),
        "ZYX"[-len(shape) :],
        missing=_marks(is_dead & ~is_auxiliary, shape),
        fixed=_marks(is_auxiliary, shape),
        doubt=doubt,
        is_volume=len(shape) == 3,
        described=("the SEG-Y text, binary and trace headers",),
    )
    return [picture]


def _traces(picture: Picture) -> Iterator[tuple[int, Array]]:
    n_samples = picture.planar().shape[-1]
    return enumerate(
        row for piece in pieces(picture.planar) for row in piece.reshape(-1, n_samples)
    )


def _created(path: Path, picture: Picture, **settings: Any) -> Any:
    import segyio

    spec, shape = segyio.spec(), picture.planar().shape
    spec.samples, spec.tracecount = range(shape[-1]), math.prod(shape[:-1])
    vars(spec).update(settings, format=_CODES[picture.pixels.dtype.str[1:]])
    return segyio.create(str(path), spec)


def _write_new(path: Path, picture: Picture) -> None:
    """Write each page as an inline, and each of its rows as a trace."""
    from segyio import su, tools

    n_traces, n_samples = picture.planar().shape[-2:]
    shared = {su.trid: 1, su.ns: n_samples, su.dt: _INTERVAL}
    with _created(path, picture) as file:
        file.text[0] = tools.create_text_header(_TEXT)
        revision = 1 if int(file.bin[su.format]) in _REVISION_1_CODES else 2
        file.bin.update(hdt=_INTERVAL, dto=_INTERVAL, ntrpr=1, nart=0, rev=revision, trflag=1)
        for number, trace in _traces(picture):
            line, row = divmod(number, n_traces)
            file.header[number] = shared | {
                su.tracl: number + 1,
                su.iline: line + 1,
                su.xline: row + 1,
            }
            file.trace[number] = trace.astype(file.dtype)


def _copy_header(old: Any, new: Any) -> None:
    new.buf = old.buf  # Assigning the header would leave out the bytes that have no name.
    new.flush()


def _rewrite(path: Path, picture: Picture, old: Any) -> int:
    """Write the samples between the old headers. Return how many dead traces have changed."""
    if is_copy := old.dtype == picture.pixels.dtype:
        shutil.copyfile(picture.path, path)
    layout = {"endian": old.endian, "ext_headers": old.ext_headers}
    is_dead, n_filled = old.attributes(_KIND)[:] == _DEAD, 0
    with _opened(path, "r+") if is_copy else _created(path, picture, **layout) as new:
        if not is_copy:
            for number in range(1 + old.ext_headers):
                new.text[number] = old.text[number]
            _copy_header(old.bin, new.bin)
            new.bin.update(format=_CODES[picture.pixels.dtype.str[1:]])
        before = (trace for run in _runs(old) for trace in _samples(picture.path, old, *run))
        for (number, trace), stored in zip(_traces(picture), before, strict=True):
            is_changed = not np.array_equal(trace, stored, equal_nan=True)
            n_filled += is_changed and is_dead[number]
            if is_changed or not is_copy:  # IBM floats may not convert back to the same bits.
                new.trace[number] = trace.astype(new.dtype)
            if not is_copy:
                _copy_header(old.header[number], new.header[number])
    return n_filled


def write(path: Path, pictures: list[Picture]) -> list[str]:
    """Write the samples between the headers that they came with, or between new ones."""
    (picture,) = pictures
    if picture.source != _NAME:
        _write_new(path, picture)
        return []
    with _opened(picture.path) as old:
        if n_filled := _rewrite(path, picture, old):
            warnings.warn(
                f"{n_filled} filled trace(s) in {path.name} are still flagged dead, as headers are "
                "never changed: set their bytes 29-30 to 1, or other programs may skip them.",
                stacklevel=2,
            )
    return []


def _obstacles(picture: Picture) -> dict[str, bool]:
    dtype, pages = picture.pixels.dtype, picture.page_lengths
    n_traces, n_samples = map(picture.size_of, "XY" if picture.orientation > 4 else "YX")
    is_long = n_samples > _MAX_SAMPLES and picture.source != _NAME
    return picture.planar_obstacles() | {
        "colour or channels": math.prod(map(picture.size_of, "SC")) > 1,
        "more than 3 axes": len(pages) > 1,
        "pages of a single row": bool(pages) and n_traces == 1,
        f"rows of more than {_MAX_SAMPLES:,} values": is_long,
        "a nodata value": picture.nodata is not None,
        f"{dtype} values": dtype.str[1:] not in _CODES,
    }


FORMAT = Format(
    name=_NAME,
    suffixes=_SUFFIXES,
    sniff=_sniff,
    read=read,
    write=write,
    obstacles=_obstacles,
    float_bytes=4,
    library="segyio",
    needs_source=True,
)
