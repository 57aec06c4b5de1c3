"""The directories of tags that TIFF files and EXIF blocks are made of.

tifffile's writer gives all pages of a series the same tags, and writes no EXIF directories.
"""

import io
import struct
from collections.abc import Iterable
from typing import IO, Any, NamedTuple

import numpy as np
from tifffile import DATATYPE, TIFF

EXIF_POINTERS = (34665, 34853)  # To the camera's settings, and to its position.
_INTEROPERABILITY = 40965
_VALUE_BYTES = {kind: struct.calcsize(layout) for kind, layout in TIFF.DATA_FORMATS.items()}
_EXIF_PREFIX = b"Exif\0\0"


class Tag(NamedTuple):
    """A tag's values as little-endian bytes, or else the directory that it points to."""

    code: int
    kind: int
    data: bytes = b""
    children: "tuple[Tag, ...]" = ()


def text(code: int, value: bytes) -> Tag:
    """Return a tag that holds a string."""
    return Tag(code, DATATYPE.ASCII, value + b"\0")


def shorts(code: int, values: Iterable[int]) -> Tag:
    """Return a tag that holds 16-bit numbers."""
    return Tag(code, DATATYPE.SHORT, np.array(list(values), "<u2").tobytes())


class Directories:
    """Those of an open file, classic or BigTIFF, in either byte order."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file, self.size = file, file.seek(0, io.SEEK_END)
        head = self._bytes(0, 4)
        self.order, is_big = "<" if head.startswith(b"II") else ">", b"+" in head
        self.count = struct.Struct(self.order + ("Q" if is_big else "H"))
        self.offset = struct.Struct(self.order + ("Q" if is_big else "I"))
        self.entry = struct.Struct(self.order + ("HHQ8s" if is_big else "HHI4s"))
        self._written: dict[bytes, int] = {}

    def _bytes(self, at: int, length: int) -> bytes:
        if at + length > self.size:
            raise EOFError("A tag points past the end.")
        self.file.seek(at)
        return self.file.read(length)

    def _number(self, layout: struct.Struct, at: int) -> int:
        return int(layout.unpack(self._bytes(at, layout.size))[0])

    def _reordered(self, kind: int, data: bytes) -> bytes:
        if self.order == "<":
            return data
        word_bytes = struct.calcsize(TIFF.DATA_FORMATS[kind][-1])  # A rational has two words.
        return np.frombuffer(data, f"u{word_bytes}").byteswap().tobytes()

    def entries(self, at: int) -> list[tuple[Any, ...]]:
        """Return the code, kind, count and field of each tag, without following any offset."""
        length = self._number(self.count, at) * self.entry.size
        return list(self.entry.iter_unpack(self._bytes(at + self.count.size, length)))

    def tag(self, entry: tuple[Any, ...], depth: int = 0) -> Tag | None:
        """Return the tag of an entry, or None if it is damaged."""
        code, kind, count, field = entry
        if kind not in _VALUE_BYTES:
            return None
        try:
            data, length = field, count * _VALUE_BYTES[kind]
            if length > len(field):  # The field holds their offset.
                data = self._bytes(self.offset.unpack(field)[0], length)
            data = self._reordered(kind, data[:length])
            if code not in (*EXIF_POINTERS, _INTEROPERABILITY):
                return Tag(code, kind, data)
            at = int.from_bytes(data, "little")
            children = self.tags(at, depth + 1) if depth < 2 and at else ()
        except EOFError:
            return None
        return Tag(code, DATATYPE.LONG, children=children) if children else None

    def tags(self, at: int, depth: int = 0) -> tuple[Tag, ...]:
        """Return the readable tags of a directory."""
        return tuple(tag for entry in self.entries(at) if (tag := self.tag(entry, depth)))

    def _append(self, data: bytes) -> int:
        at = self.size + self.size % 2
        self.file.seek(at)
        self.size = at + self.file.write(data)
        return at

    def _stored(self, tag: Tag) -> tuple[Any, ...]:
        """Write what does not fit into an entry, and return the entry."""
        if tag.children:
            at = self._append_directory([self._stored(child) for child in tag.children], 0)
            kind = DATATYPE.LONG8 if self.offset.size == 8 else DATATYPE.LONG
            return tag.code, kind, 1, self.offset.pack(at)
        field = data = self._reordered(tag.kind, tag.data)
        if len(data) > self.offset.size:
            if data not in self._written:
                self._written[data] = self._append(data)
            field = self.offset.pack(self._written[data])
        return tag.code, tag.kind, len(data) // _VALUE_BYTES[tag.kind], field

    def _append_directory(self, entries: list[tuple[Any, ...]], following: int) -> int:
        table = b"".join(self.entry.pack(*entry) for entry in sorted(entries, key=lambda e: e[0]))
        return self._append(self.count.pack(len(entries)) + table + self.offset.pack(following))

    def amend(self, pages: Iterable[tuple[Tag, ...]]) -> None:
        """Give each page these tags, in the place of any with the same codes."""
        link = self.offset.size  # Where the offset of the next page is stored.
        for tags in pages:
            at = self._number(self.offset, link)
            entries = self.entries(at)
            if tags:  # There is no room for them, so the directory moves to the end.
                following = self._number(self.offset, self._link(at, entries))
                codes = {tag.code for tag in tags}
                entries = [entry for entry in entries if entry[0] not in codes]
                entries += map(self._stored, tags)
                at = self._append_directory(entries, following)
                self.file.seek(link)
                self.file.write(self.offset.pack(at))
            link = self._link(at, entries)

    def _link(self, at: int, entries: list[tuple[Any, ...]]) -> int:
        return at + self.count.size + len(entries) * self.entry.size

    def first(self) -> int:
        """Return the offset of the first directory."""
        return self._number(self.offset, self.offset.size)


def from_exif(block: bytes) -> tuple[Tag, ...]:
    """Return the tags of an EXIF block."""
    directories = Directories(io.BytesIO(block.removeprefix(_EXIF_PREFIX)))
    return directories.tags(directories.first())


def to_exif(tags: tuple[Tag, ...], order: str) -> bytes:
    """Return tags as an EXIF block. A maker's note holds only in its own byte order."""
    file = io.BytesIO((b"II" if order == "<" else b"MM") + struct.pack(f"{order}HIHI", 42, 8, 0, 0))
    Directories(file).amend([tags])
    return _EXIF_PREFIX + file.getvalue()
