"""The table of formats: choosing one, and checking what it can hold."""

import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sktframe._core.wording import named
from sktframe.io import foreign, packing, selection, sidecars
from sktframe.io.atomic import writing
from sktframe.io.codecs import fits, jpeg, mrc, nifti, npy, png, segy, tiff
from sktframe.io.picture import Format, Picture, PictureError
from sktframe.io.values import retyped, unscaled

# Those with a signature come before those that are told by a plausible header.
FORMATS = tuple(codec.FORMAT for codec in (png, tiff, jpeg, npy, fits, nifti, mrc, segy))
_HEAD_BYTES = 4096


def _usable(kind: Format) -> Format:
    if kind.library and find_spec(kind.library) is None:
        raise ValueError(f'{kind.name} files need {kind.library}: pip install "sktframe[formats]".')
    return kind


def format_of(path: Path) -> Format | None:
    """Return the format of a file, judged by its first bytes."""
    head, is_packed = b"", packing.packer_of(path)
    with packing.reading(path) as file, suppress(OSError, EOFError, zlib.error):
        head = file.read(_HEAD_BYTES)
    kind = next((k for k in FORMATS if (k.extent or not is_packed) and k.sniff(head, path)), None)
    if advice := foreign.advice(head, path, is_known=kind is not None):
        raise ValueError(advice)
    return kind and _usable(kind)


def named_by(path: Path) -> Format | None:
    """Return the format that a file's suffix stands for."""
    names = {False: path.name.lower(), True: packing.plain_name(path).lower()}
    return next((k for k in FORMATS if names[bool(k.extent)].endswith(k.suffixes)), None)


def writer_for(path: Path) -> Format:
    """Return the format in which a file is to be written."""
    if (kind := named_by(path)) is None:
        suffixes = ", ".join(suffix for kind in FORMATS for suffix in kind.suffixes)
        raise ValueError(
            f"Cannot write {path}: its name must end in one of {suffixes}. FITS, NIfTI and MRC "
            "may add .gz or .bz2."
        )
    return _usable(kind)


@contextmanager
def reading(path: Path) -> Iterator[list[Picture]]:
    """Yield the images in a file, or those that a name such as ``a.fits[SCI]`` selects."""
    path, selector = selection.split(path)
    if (kind := format_of(path)) is None:
        if claimed := named_by(path):
            raise ValueError(f"It is truncated or damaged, or not a {claimed.name} file at all.")
        if packing.packer_of(path):
            raise ValueError("It is packed, and no FITS, NIfTI or MRC file: unpack it first.")
        names = ", ".join(kind.name for kind in FORMATS)
        raise ValueError(f"It is in none of these formats: {names}. Convert it to one of them.")
    with ExitStack() as resources:
        try:
            plain = path
            if kind.extent and packing.packer_of(path):
                plain = resources.enter_context(packing.unpacked(path, kind.extent))
            if selector is None:
                pictures = kind.read(plain, resources)
            elif kind.select:
                pictures = kind.select(plain, resources, selector)
            else:
                raise PictureError(f"Only FITS planes can be selected: leave out [{selector}].")
        except (PictureError, MemoryError):
            raise
        except Exception as error:  # Each decoder has errors of its own.
            raise ValueError(f"It is truncated or damaged: {error}") from error
        yield [replace(picture, source=kind.name, path=path) for picture in pictures]


def converted(path: Path, pictures: list[Picture]) -> list[Picture]:
    """Return the pictures with the values and the axes that they have in the output's format."""
    kind = writer_for(path)
    if pictures[0].source == "FITS" and kind in (png.FORMAT, jpeg.FORMAT):
        pictures = list(map(fits.as_colour, pictures))
    return pictures if pictures[0].source == kind.name else list(map(unscaled, pictures))


def fitted(path: Path, pictures: list[Picture], dtype: Any = "keep") -> list[Picture]:
    """Return converted pictures in the output's type, or refuse a format that would lose data."""
    kind = writer_for(path)
    pictures = [retyped(picture, dtype, kind) for picture in pictures]
    if obstacle := kind.obstacle(pictures):
        others = (other for other in FORMATS if other.name == pictures[0].source)
        better = next((o for o in others if o is not kind and o.float_bytes), tiff.FORMAT)
        article = "An" if kind is mrc.FORMAT else "A"
        remedy = f": write {better.name} ({better.suffixes[0]})" if better is not kind else ""
        if obstacle.startswith("float") and not kind.float_bytes:
            remedy += f", or pass {named('dtype', 'uint8')}"
        raise ValueError(f"{article} {kind.name} file cannot hold {obstacle}{remedy}.")
    return pictures


def write(path: Path, pictures: list[Picture], overwrite: bool) -> list[str]:
    """Write the images whole or not at all, and name the metadata that the output lacks."""
    kind = writer_for(path)
    with writing(path, overwrite, sidecars.stale(path)) as scratch:
        plain = scratch.with_name(packing.plain_name(scratch))
        names = kind.write(plain, pictures)
        if plain != scratch:
            packing.pack(plain, scratch)
    for picture in pictures:
        names += picture.lost
        if picture.source != kind.name:
            names += [name for name in picture.metadata if name not in kind.holds]
    return list(dict.fromkeys(names))
