"""The table of formats: choosing one, and checking what it can hold."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from sktframe.io import foreign, selection
from sktframe.io.atomic import writing
from sktframe.io.codecs import fits, jpeg, mrc, nifti, npy, packing, png, segy, tiff
from sktframe.io.picture import Picture, PictureError
from sktframe.io.record import HEAD_BYTES, Format

# Those with a signature come before those that are told by a plausible header.
FORMATS = (
    png.FORMAT,
    tiff.FORMAT,
    jpeg.FORMAT,
    npy.FORMAT,
    fits.FORMAT,
    nifti.FORMAT,
    mrc.FORMAT,
    segy.FORMAT,
)


def _usable(kind: Format) -> Format:
    if kind.library and find_spec(kind.library) is None:
        raise ValueError(f'{kind.name} files need {kind.library}: pip install "sktframe[formats]".')
    return kind


def format_of(path: Path) -> Format | None:
    """Return the format of a file, judged by its first bytes."""
    head, is_packed = packing.plain_head(path, HEAD_BYTES), packing.is_packed(path)
    kinds = [kind for kind in FORMATS if kind.may_be_packed or not is_packed]
    kind = next((kind for kind in kinds if kind.sniff(head, path)), None)
    if advice := foreign.advice(head, path, is_known=kind is not None):
        raise ValueError(advice)
    return kind and _usable(kind)


def named_by(path: Path) -> Format | None:
    """Return the format that a file's suffix stands for."""
    names = {False: path.name.lower(), True: packing.plain_name(path)}
    return next((k for k in FORMATS if names[k.may_be_packed].endswith(k.suffixes)), None)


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
        if packing.is_packed(path):
            raise ValueError("It is packed, and no FITS, NIfTI or MRC file: unpack it first.")
        names = ", ".join(kind.name for kind in FORMATS)
        raise ValueError(f"It is in none of these formats: {names}. Convert it to one of them.")
    with ExitStack() as resources:
        try:
            if selector is None:
                pictures = kind.read(path, resources)
            elif kind.select:
                pictures = kind.select(path, resources, selector)
            else:
                raise PictureError(f"Only FITS planes can be selected: leave out [{selector}].")
        except (PictureError, MemoryError):
            raise
        except Exception as error:  # Each decoder has errors of its own.
            raise ValueError(f"It is truncated or damaged: {error}") from error
        yield [replace(picture, source=kind.name) for picture in pictures]


def fitted(path: Path, pictures: list[Picture]) -> list[Picture]:
    """Return the pictures as the output's format takes them, or refuse one that would lose data."""
    kind = writer_for(path)
    if pictures[0].source != kind.name:
        pictures = [picture.unscaled() for picture in pictures]
    if pictures[0].source == "FITS" and kind in (png.FORMAT, jpeg.FORMAT):
        pictures = list(map(fits.as_colour, pictures))
    if obstacle := kind.obstacle(pictures):
        others = (other for other in FORMATS if other.name == pictures[0].source)
        better = next((other for other in others if other not in (kind, jpeg.FORMAT)), tiff.FORMAT)
        article = "An" if kind is mrc.FORMAT else "A"
        remedy = f": write {better.name} ({better.suffixes[0]})" if better is not kind else ""
        raise ValueError(f"{article} {kind.name} file cannot hold {obstacle}{remedy}.")
    return pictures


def dropped(path: Path, pictures: list[Picture]) -> list[str]:
    """Name the metadata that the output will lack."""
    kind = writer_for(path)
    names: list[str] = []
    for picture in pictures:
        names += picture.lost
        if picture.source != kind.name:
            names += [name for name in picture.metadata if name not in kind.holds]
    return list(dict.fromkeys(names))


def write(path: Path, pictures: list[Picture], overwrite: bool) -> None:
    """Write the images whole, or not at all."""
    with writing(path, overwrite) as scratch:
        writer_for(path).write(scratch, pictures, path)
