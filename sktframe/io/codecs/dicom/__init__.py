"""DICOM, through pydicom: a file of one or many frames, or a folder of a series."""

from pathlib import Path

from sktframe.io.codecs.dicom.reading import NATIVE, files_in, is_dicom, scenes, starts_as_dicom
from sktframe.io.codecs.dicom.writing import is_derived_here, write_file, write_folder
from sktframe.io.picture import Format, Picture
from sktframe.io.scenes import readers

__all__ = ["FILE", "SERIES", "starts_as_dicom"]


def _obstacles(picture: Picture) -> dict[str, bool]:
    return {"an image that did not come from DICOM": NATIVE not in picture.native}


def _of_one_file(picture: Picture) -> dict[str, bool]:
    n_files = len({frame.path for frame in picture.native.get(NATIVE, ())})
    return _obstacles(picture) | {"a series of several files": n_files > 1}


def _is_series(head: bytes, path: Path) -> bool:
    return path.is_dir() and any(files_in(path))


_SHARED = {
    "float_bytes": 0,
    "has_own_type": True,
    "library": "pydicom",
    "extra": "medical",
    **readers(scenes),
}
FILE = Format(
    name="DICOM",
    suffixes=(".dcm", ".dicom", ".ima"),
    sniff=lambda head, path: is_dicom(head),
    write=write_file,
    obstacles=_of_one_file,
    **_SHARED,
)
SERIES = Format(
    name="DICOM series",
    suffixes=(),
    sniff=_is_series,
    write=write_folder,
    obstacles=_obstacles,
    takes_several=True,
    owns_folder=is_derived_here,
    **_SHARED,
)
