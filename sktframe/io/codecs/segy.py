"""SEG-Y, with a trace to each row. The output is a copy of the input with other samples."""

import math
import shutil
import threading
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sktframe._core.threads import spans
from sktframe._core.typing import Array, Region, Shape
from sktframe.io.codecs import raw, segy_new
from sktframe.io.picture import Picture, PictureError, refuse_oversized, truncated
from sktframe.io.record import Format

_NAME = "SEG-Y"
_SUFFIXES = (".sgy", ".segy")
_TEXT_BYTES, _HEAD_BYTES, _TRACE_HEADER_BYTES = 3200, 3600, 240
# By the sample format's code.
_SAMPLE_BYTES = {1: 4, 2: 4, 3: 2, 4: 4, 5: 4, 6: 8, 7: 3, 8: 1, 9: 8, 10: 4, 11: 2, 12: 8}
_SAMPLE_BYTES |= {15: 3, 16: 1}
_UNREADABLE = {4: "fixed-point numbers with gain", 7: "3-byte integers", 15: "3-byte integers"}
_IBM = 1
_DEAD = 2  # As a trace identification code.
_PIECE_VALUES = 1 << 20


@dataclass(frozen=True)
class _FileHeader:
    """The fields of the binary header that must be known before segyio opens a file."""

    content: bytes

    @property
    def order(self) -> Literal["big", "little"]:
        return "little" if self.content[3224] else "big"  # The format's code is under 256.

    def field(self, position: int, n_bytes: int = 2, signed: bool = False) -> int:
        """Return the number at a position that counts from 1, as in the standard."""
        return int.from_bytes(self.content[position - 1 :][:n_bytes], self.order, signed=signed)

    @property
    def code(self) -> int:
        return self.field(3225)

    @property
    def n_extended(self) -> int:
        return self.field(3505, signed=True)

    @property
    def end(self) -> int:
        """Where the first trace starts."""
        return _HEAD_BYTES + self.n_extended * _TEXT_BYTES

    @property
    def is_revision_2(self) -> bool:
        return self.content[3500] == 2  # Older files may have anything in the newer fields.

    def fits(self, size: int) -> bool:
        """Say whether a file of this size holds a whole number of traces."""
        n_samples, room = self.field(3221), size - self.end
        trace_bytes = _TRACE_HEADER_BYTES + n_samples * _SAMPLE_BYTES[self.code]
        return n_samples > 0 and room > 0 and room % trace_bytes == 0


def sniff(head: bytes, path: Path) -> bool:
    """Say whether the binary header is plausible, and the name or the size agrees."""
    if len(head) < _HEAD_BYTES or _FileHeader(head).code not in _SAMPLE_BYTES:
        return False
    return path.suffix.lower() in _SUFFIXES or _FileHeader(head).fits(path.stat().st_size)


def _checked_head(path: Path) -> _FileHeader:
    """Refuse what segyio would misread."""
    with open(path, "rb") as file:
        head = _FileHeader(file.read(_HEAD_BYTES))
    if head.code in _UNREADABLE:
        raise PictureError(f"Its samples are {_UNREADABLE[head.code]}: export them as floats.")
    if head.n_extended < 0 or (head.is_revision_2 and head.field(3507, 4)):
        raise PictureError(
            "It has extra trace headers, or an unstated number of text headers: export it as "
            "SEG-Y revision 1 without them."
        )
    if path.stat().st_size <= head.end:
        raise truncated()
    return head


def _opened(path: Path, order: str, mode: str = "r") -> Any:
    import segyio

    return segyio.open(str(path), mode, ignore_geometry=True, endian=order)


def _from_ibm(words: Array) -> Array:
    exponents = 4 * ((words >> 24 & 0x7F).astype(np.int32) - 64) - 24
    sizes = np.ldexp((words & 0xFFFFFF).astype(np.float64), exponents)
    sizes = np.minimum(sizes, np.finfo(np.float32).max).astype(np.float32)
    return np.where(words >> 31, -sizes, sizes)


def _reader(path: Path, head: _FileHeader, file: Any) -> Callable[[slice], Array]:
    """Return a function that reads a run of traces."""
    if head.code != _IBM:
        return file.trace.raw.__getitem__
    # segyio misreads IBM floats whose fraction starts with a zero digit, as some programs write.
    n_skipped, word = _TRACE_HEADER_BYTES // 4, ">u4" if head.order == "big" else "<u4"
    shape = (file.tracecount, n_skipped + len(file.samples))
    return lambda some: _from_ibm(np.memmap(path, word, "r", head.end, shape)[some, n_skipped:])


def _is_even(numbers: Array) -> bool:
    steps = np.diff(numbers)
    return len(steps) > 0 and steps[0] != 0 and bool((steps == steps[0]).all())


def _grid(file: Any) -> Shape:
    """Return the numbers of lines and of traces in each, or else only that of all traces."""
    from segyio import TraceField

    # segyio's own inference takes some irregular surveys for cubes.
    lines = [file.attributes(key)[:] for key in (TraceField.INLINE_3D, TraceField.CROSSLINE_3D)]
    for slow, fast in (lines, lines[::-1]):
        width = int(np.argmax(slow != slow[0]))
        if width < 2 or len(slow) % width:
            continue
        slow, fast = slow.reshape(-1, width), fast.reshape(-1, width)
        is_grid = (slow == slow[:, :1]).all() and (fast == fast[0]).all()
        if is_grid and _is_even(slow[:, 0]) and _is_even(fast[0]):
            return slow.shape
    return (file.tracecount,)


def _batches(file: Any) -> list[slice]:
    n_traces = max(_PIECE_VALUES // len(file.samples), 1)
    return [slice(*span) for span in spans(file.tracecount, n_traces)]


def _flagged_dead(file: Any) -> Array:
    from segyio import TraceField

    return file.attributes(TraceField.TraceIdentificationCode)[:] == _DEAD


def _missing(file: Any, read_traces: Callable[[slice], Array], shape: Shape) -> Any:
    is_silent = np.concatenate([~read_traces(some).any(1) for some in _batches(file)])
    is_dead = is_silent | _flagged_dead(file)
    if not is_dead.any():
        return None
    marks = np.broadcast_to(is_dead.reshape(*shape[:-1], 1), shape)
    return raw.pixels_from(marks.__getitem__, shape, marks.dtype)


def _pixels(read_traces: Callable[[slice], Array], shape: Shape, dtype: np.dtype[Any]) -> Any:
    lock = threading.Lock()  # The file has one position.

    def part(line: int, traces: slice, times: slice) -> Array:
        first = line * shape[-2]
        with lock:
            return read_traces(slice(first + traces.start, first + traces.stop))[:, times].copy()

    def samples(region: Region) -> Array:
        *lines, traces, times = (
            slice(*span.indices(length)) for span, length in zip(region, shape, strict=True)
        )
        if not lines:
            return part(0, traces, times)
        return np.stack([part(line, traces, times) for line in range(shape[0])[lines[0]]])

    return raw.pixels_from(samples, shape, dtype)


def read(path: Path, resources: ExitStack) -> list[Picture]:
    """Read a regular cube as (line, trace, sample), and anything else as (trace, sample)."""
    head = _checked_head(path)
    file = resources.enter_context(_opened(path, head.order))
    if head.is_revision_2 and head.field(3513, 8) > file.tracecount:
        raise truncated()
    shape = (*_grid(file), len(file.samples))
    refuse_oversized(shape[-2:], math.prod(shape))
    read_traces = _reader(path, head, file)
    picture = Picture(
        _pixels(read_traces, shape, file.dtype),
        "ZYX"[-len(shape) :],
        missing=_missing(file, read_traces, shape),
        is_volume=len(shape) == 3,
        native={_NAME: (path, head)},
        described=("the SEG-Y text, binary and trace headers",),
    )
    return [picture]


def _replace_samples(file: Any, read_old: Callable[[slice], Array], pixels: Any) -> Array:
    """Write only the traces that differ, since IBM floats may not convert back to the same bits."""
    is_changed = np.zeros(file.tracecount, bool)
    for some in _batches(file):
        old = read_old(some)
        new = np.array(np.asarray(pixels).reshape(file.tracecount, -1)[some])
        is_changed[some] = ((new != old) & ~(np.isnan(new) & np.isnan(old))).any(1)
        for row in np.flatnonzero(is_changed[some]):
            file.trace[some.start + int(row)] = new[row]
    return is_changed


def write(path: Path, pictures: list[Picture], name: Path) -> None:
    """Write the samples between the headers that they came with, or between new ones."""
    (picture,) = pictures
    if _NAME not in picture.native:
        segy_new.write(path, picture)
        return
    source, head = picture.native[_NAME]
    shutil.copyfile(source, path)
    with _opened(path, head.order, "r+") as file:
        is_changed = _replace_samples(file, _reader(source, head, file), picture.pixels)
        n_flagged = int((is_changed & _flagged_dead(file)).sum())
    if n_flagged:
        warnings.warn(
            f"{n_flagged} filled trace(s) in {name} are still flagged dead, as headers are never "
            "changed: set their bytes 29-30 to 1, or other programs may skip them.",
            stacklevel=2,
        )


FORMAT = Format(
    name=_NAME,
    suffixes=_SUFFIXES,
    sniff=sniff,
    read=read,
    write=write,
    obstacle=lambda pictures: None if _NAME in pictures[0].native else segy_new.obstacle(pictures),
    library="segyio",
)
