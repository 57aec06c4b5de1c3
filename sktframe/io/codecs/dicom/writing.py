"""Writing results as a derived series: the same study, with new identifiers."""

import copy
import secrets
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.typing import Array
from sktframe.io.codecs.dicom.reading import NATIVE, Frame, files_in
from sktframe.io.picture import Picture
from sktframe.io.values import physical

_MAKER = "sktframe"
_NEW_SERIES = 1000  # Is added to its number.
# These describe the old pixels, their coding or their palette.
_STALE = "PixelValue", "ExtendedOffsetTable", "PaletteColor", "Histogram", "Signatures"


def is_derived_here(folder: Path) -> bool:
    """Say whether a folder holds nothing but an earlier result."""
    from pydicom import dcmread

    if len(files := list(files_in(folder))) < len(list(folder.iterdir())):
        return False
    notes = (
        dcmread(f, stop_before_pixels=True, force=True).get("DerivationDescription", "")
        for f in files
    )
    return all(note.startswith(_MAKER) for note in notes)


def _without_old_pixels(header: Any) -> list[str]:
    """Remove icons, also in private sequences, and statistics."""
    dropped = []
    for element in list(header):
        if element.VR == "SQ" and any("PixelData" in item for item in element.value):
            dropped.append("the icon")
            del header[element.tag]
        elif (
            any(word in element.keyword for word in _STALE)
            and "Transformation" not in element.keyword
        ):
            del header[element.tag]
    return dropped


def _mark_derived(header: Any, picture: Picture, salt: str) -> None:
    from pydicom import Dataset, uid
    from pydicom.dataset import FileMetaDataset

    source = Dataset()
    source.ReferencedSOPClassUID = header.SOPClassUID
    source.ReferencedSOPInstanceUID = header.SOPInstanceUID
    header.SourceImageSequence = [source]
    header.SOPInstanceUID = uid.generate_uid()
    header.SeriesInstanceUID = uid.generate_uid(
        entropy_srcs=[str(header.get("SeriesInstanceUID")), salt]
    )
    header.SeriesNumber = int(header.get("SeriesNumber") or 0) + _NEW_SERIES
    header.SeriesDescription = f"{(header.get('SeriesDescription') or '')[:52]} ({_MAKER})".strip()
    header.DerivationDescription = (picture.history or _MAKER)[:1024]
    kinds = list(np.atleast_1d(header.get("ImageType") or []))
    is_enhanced = "PerFrameFunctionalGroupsSequence" in header  # Those must stay primary.
    header.ImageType = ["DERIVED", "PRIMARY" if is_enhanced else "SECONDARY", *map(str, kinds[2:])]
    for element in header.iterall():
        if element.keyword == "FrameType":
            element.value = ["DERIVED", *element.value[1:]]
    header.preamble, header.file_meta = bytes(128), FileMetaDataset()  # It may point to a preview.
    header.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian


def _plane(picture: Picture, page: int) -> Array:
    pixels = np.asarray(picture.pixels)
    return physical(picture, pixels.reshape(-1, *pixels.shape[picture.axes.index("Y") :])[page])


def _fit_scales(picture: Picture, pages: list[tuple[int, Frame]], limits: Any) -> None:
    """Widen any scale that cannot hold its frames' values."""
    from pydicom.valuerep import DSfloat

    shared = defaultdict(list)
    for page, frame in pages:
        plane = _plane(picture, page)
        if not np.isfinite(plane).all():
            raise ValueError("The result has missing pixels, which DICOM cannot mark: fill them.")
        shared[id(frame.holder("RescaleSlope"))].append((frame, plane.min(), plane.max()))
    for own in shared.values():
        frame, low, high = own[0][0], float(min(o[1] for o in own)), float(max(o[2] for o in own))
        slope, intercept = frame.scale
        ends = np.rint((np.array([low, high]) - intercept) / slope)
        if ends.min() < limits.min or ends.max() > limits.max:
            intercept = intercept if limits.min else min(intercept, low)
            slope = 1.001 * max(high - intercept, intercept - low) / limits.max
            holder = frame.holder("RescaleSlope")
            holder.RescaleSlope = DSfloat(slope or 1, auto_format=True)
            holder.RescaleIntercept = DSfloat(intercept, auto_format=True)


def _write(path: Path, picture: Picture, pages: list[tuple[int, Frame]], salt: str) -> list[str]:
    """Write the pages that came from one file."""
    from pydicom import dcmwrite

    header = copy.deepcopy(pages[0][1].header)
    pages = sorted(((n, f._replace(header=header)) for n, f in pages), key=lambda p: p[1].number)
    dropped = _without_old_pixels(header)
    _mark_derived(header, picture, salt)
    if "S" in picture.axes:
        header.PhotometricInterpretation, header.PlanarConfiguration = "RGB", 0
        if header.SamplesPerPixel == 1:  # A palette, whose colours may have more bits.
            header.BitsAllocated = header.BitsStored = 8 * min(picture.pixels.dtype.itemsize, 2)
        header.SamplesPerPixel = 3
    if "PixelRepresentation" not in header or header.BitsAllocated < 8:
        raise ValueError(
            "DICOM is written with integer pixels of 8 bits or more: write TIFF (.tif)."
        )
    dtype = np.dtype(f"<{'ui'[header.PixelRepresentation]}{header.BitsAllocated // 8}")
    _fit_scales(picture, pages, np.iinfo(dtype))
    with tempfile.TemporaryFile(dir=path.parent) as pixels:
        highest = 0
        for page, frame in pages:
            stored = np.rint((_plane(picture, page) - frame.scale[1]) / frame.scale[0])
            highest = max(highest, int(np.maximum(stored, -1 - stored).max()))
            pixels.write(stored.astype(dtype).tobytes())
        if highest.bit_length() + header.PixelRepresentation > header.BitsStored:
            header.BitsStored = header.BitsAllocated
        header.HighBit = header.BitsStored - 1
        pixels.write(bytes(pixels.tell() % 2))
        pixels.seek(0)
        header.add_new("PixelData", "OB" if dtype.itemsize == 1 else "OW", pixels)
        header.file_meta.MediaStorageSOPClassUID = header.SOPClassUID
        header.file_meta.MediaStorageSOPInstanceUID = header.SOPInstanceUID
        dcmwrite(path, header, implicit_vr=False, little_endian=True, force_encoding=True)
    return dropped


def write_file(path: Path, pictures: list[Picture]) -> list[str]:
    """Write the frames of one file."""
    (picture,) = pictures
    return _write(
        path, picture, list(enumerate(picture.native[NATIVE])), picture.batch or secrets.token_hex()
    )


def write_folder(path: Path, pictures: list[Picture]) -> list[str]:
    """Write a file for each that was read, under its name."""
    path.mkdir()
    dropped, salt = [], pictures[0].batch or secrets.token_hex()
    for picture in pictures:
        files = defaultdict(list)
        for page, frame in enumerate(picture.native[NATIVE]):
            files[frame.path.name].append((page, frame))
        for name, pages in files.items():
            dropped += _write(path / name, picture, pages, salt)
    return dropped
