"""The table of formats: choosing one, and checking what it can hold."""

import re
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sktframe._core.wording import named
from sktframe.io import packing, selection, sidecars
from sktframe.io.atomic import is_empty, writing
from sktframe.io.codecs import (
    cameras,
    dicom,
    fits,
    hdf5,
    jpeg,
    microscopes,
    mrc,
    nifti,
    npy,
    ome_zarr,
    png,
    segy,
    tiff,
)
from sktframe.io.picture import Format, Picture, PictureError
from sktframe.io.values import retyped, unscaled

# Raw files may start as a TIFF does, and DICOM files as anything. After them, those with a
# signature come before those that are told by a plausible header.
FORMATS = (
    *(cameras.RAW, dicom.FILE, cameras.HEIC, microscopes.ND2, microscopes.CZI, microscopes.LIF),
    *(codec.FORMAT for codec in (png, tiff, jpeg, npy, fits, ome_zarr)),
    *(hdf5.IMARIS, hdf5.FORMAT, nifti.FORMAT, mrc.FORMAT, segy.FORMAT, dicom.SERIES),
)
_HEAD_BYTES = 4096
_DEVELOPED = "auto", "keep", "uint8", "uint16"  # In other types a raw file stays a mosaic.
_RAW_BYTES = re.compile(r""" b(['"]).*?(?<!\\)\1""")  # As Python prints them.
_SUFFIX = re.compile(r"\.[A-Za-z]\w{0,4}")  # The dots in a series' number start none.


def _usable(kind: Format) -> Format:
    if kind.library and find_spec(kind.library) is None:
        raise ValueError(
            f'{kind.name} files need {kind.library}: pip install "sktframe[{kind.extra}]".'
        )
    return kind


def _of_folder(path: Path) -> Format | None:
    return next((k for k in FORMATS if k.owns_folder and k.sniff(b"", path)), None)


def is_one_image(folder: Path) -> bool:
    """Say whether a folder is a Zarr store, or holds a DICOM series and no other images."""
    if (kind := _of_folder(folder)) is dicom.SERIES:
        return all(named_by(path) in (None, dicom.FILE) for path in folder.iterdir())
    return kind is not None


def format_of(path: Path) -> Format | None:
    """Return the format of a file, judged by its first bytes, or that of a folder."""
    if path.is_dir():
        kind = _of_folder(path)
        return kind and _usable(kind)
    head, is_packed = b"", packing.packer_of(path)
    with packing.reading(path) as file, suppress(OSError, EOFError, zlib.error):
        head = file.read(_HEAD_BYTES)
    kind = next((k for k in FORMATS if (k.extent or not is_packed) and k.sniff(head, path)), None)
    return kind and _usable(kind)


def named_by(path: Path) -> Format | None:
    """Return the format that a file's suffix stands for."""
    names = {False: path.name.lower(), True: packing.plain_name(path).lower()}
    return next((k for k in FORMATS if names[bool(k.extent)].endswith(k.suffixes)), None)


def is_image(path: Path) -> bool:
    """Say whether a batch takes this entry of a folder."""
    if path.is_dir():
        return bool(named_by(path)) and is_one_image(path)
    return path.is_file() and bool(named_by(path) or dicom.starts_as_dicom(path))


def writable_name(source: Path) -> str:
    """Return the name of an input's result in a batch: its own, if its format is written."""
    if source.is_dir():
        return source.resolve().name
    if (kind := named_by(source)) is None:
        return source.name + ".dcm" * (source.is_file() and dicom.starts_as_dicom(source))
    return source.name if kind.write else source.stem + kind.stand_in


def source_of(picture: Picture) -> Format | None:
    """Return the format that a picture was read from, if any."""
    return next((kind for kind in FORMATS if kind.name == picture.source), None)


def writer_for(path: Path, source: str = "") -> Format:
    """Return the format in which a file is to be written, given the name of its source's."""
    kind = named_by(path)
    if kind is None and source == dicom.SERIES.name and not _SUFFIX.fullmatch(path.suffix):
        kind = dicom.SERIES
    if kind is None or kind.write is None:
        suffixes = ", ".join(suffix for kind in FORMATS if kind.write for suffix in kind.suffixes)
        raise ValueError(
            f"Cannot write {path}: {f'{kind.name} files are only read, so ' if kind else ''}its "
            f"name must end in one of {suffixes}. FITS, NIfTI and MRC may add .gz or .bz2."
        )
    return _usable(kind)


def takes_folder(path: Path, source: Path) -> bool:
    """Say whether a folder of this name is the result of a source, and not where results go."""
    if named_by(path) is ome_zarr.FORMAT:
        return True
    is_series = source.is_dir() and format_of(source) is dicom.SERIES
    is_free = is_series and (not path.exists() or _is_earlier_result(path, source, dicom.SERIES))
    return is_free and not _SUFFIX.fullmatch(path.suffix)


def _is_earlier_result(folder: Path, source: Path, kind: Format) -> bool:
    if not (folder.is_dir() and kind.owns_folder):
        return False
    if kind is dicom.SERIES and not all((source / own.name).exists() for own in folder.iterdir()):
        return False
    return is_empty(folder) or kind.owns_folder(folder)


def _check_replaceable(path: Path, source: Path, kind: Format) -> None:
    """Refuse to replace a folder that may hold more than the result does."""
    if kind.owns_folder and source.name and source.resolve().is_relative_to(path.resolve()):
        raise FileExistsError(f"{path} holds the input, and maybe more: name another output.")
    if path.is_dir() and not _is_earlier_result(path, source, kind):
        raise FileExistsError(f"{path} is a folder of other files, so it cannot be replaced.")


@contextmanager
def reading(path: Path) -> Iterator[list[Picture]]:
    """Yield the images in a file, or those that a name such as ``a.fits[SCI]`` selects."""
    path, selector = selection.split(path)
    if (kind := format_of(path)) is None:
        if path.is_dir():
            raise ValueError("It is a folder, but no Zarr store and no DICOM series.")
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
                raise PictureError(
                    f"A {kind.name} file has nothing to select: leave out [{selector}]."
                )
        except (PictureError, MemoryError):
            raise
        except Exception as error:  # Each decoder has errors of its own.
            said = _RAW_BYTES.sub("", str(error))
            raise ValueError(f"It is truncated or damaged: {said}") from error
        yield [replace(picture, source=kind.name, path=path) for picture in pictures]


def converted(path: Path, pictures: list[Picture]) -> list[Picture]:
    """Return the pictures with the values and the axes that they have in the output's format."""
    kind, source = writer_for(path, pictures[0].source), source_of(pictures[0])
    if source is None or source is kind:
        return pictures
    return [unscaled(source.exported(picture, kind)) for picture in pictures]


def fitted(path: Path, pictures: list[Picture], dtype: Any = "keep") -> list[Picture]:
    """Return converted pictures in the output's type, or refuse a format that would lose data."""
    kind, source = writer_for(path, pictures[0].source), source_of(pictures[0])
    _check_replaceable(path, pictures[0].path, kind)
    if kind.has_own_type and not isinstance(dtype, str):
        raise ValueError(
            f"{kind.name} keeps its own type, so for {dtype} write TIFF (.tif) or NIfTI (.nii)."
        )
    if source is cameras.RAW and kind.colour_bits and str(dtype) in _DEVELOPED:
        bits = 8 if str(dtype) == "uint8" else kind.colour_bits
        return [cameras.to_be_developed(picture, bits) for picture in pictures]
    pictures = [retyped(picture, dtype, kind) for picture in pictures]
    if obstacle := kind.obstacle(pictures):
        is_better = source and source is not kind and source.float_bytes and source.write
        better = source if source and is_better else tiff.FORMAT
        remedy = f": write {better.name} ({better.suffixes[0]})" if better is not kind else ""
        remedy += ", or name a folder" * (kind is dicom.FILE and source is dicom.SERIES)
        if obstacle.startswith("float") and not kind.float_bytes:
            remedy += f", or pass {named('dtype', 'uint8')}"
        raise ValueError(f"{kind.name} files cannot hold {obstacle}{remedy}.")
    return pictures


def write(path: Path, pictures: list[Picture], overwrite: bool) -> list[str]:
    """Write the images whole or not at all, and name the metadata that the output lacks."""
    kind, pictures = writer_for(path, pictures[0].source), list(map(cameras.developed, pictures))
    assert kind.write
    with writing(path, overwrite, sidecars.stale(path), bool(kind.owns_folder)) as scratch:
        plain = scratch.with_name(packing.plain_name(scratch))
        names = kind.write(plain, pictures)
        if plain != scratch:
            packing.pack(plain, scratch)
    for picture in pictures:
        names += picture.lost
        if picture.source != kind.name:
            names += [name for name in picture.metadata if name not in kind.holds]
    return list(dict.fromkeys(names))
