"""Files that are recognised only so that the message can name a converter."""

import re
from pathlib import Path

_DICOM = (
    "It is a DICOM file: convert the series to NIfTI with dcm2niix, or one image to PNG with "
    "DCMTK's dcm2pnm +on2."
)
_RAW = (
    "It is a camera raw file: develop it to a 16-bit TIFF with darktable, RawTherapee or LibRaw's "
    "dcraw_emu -4 -T."
)
_RAW_STARTS = (b"FUJIFILMCCD-RAW", b"IIRO", b"IIRS", b"MMOR", b"IIU\0", b"FOVb", b"\0MRM")
_RAW_MARKS = {8: b"CR\2", 6: b"HEAPCCDR", 4: b"ftypcrx "}
# These start as any TIFF does, and their first page is often a preview.
_RAW_SUFFIX = re.compile(
    r"\.(3fr|arw|cr[23w]|dcr|dng|erf|fff|iiq|kdc|mef|mos|nef|nrw|orf|pef|sr[2fw])"
)


def advice(head: bytes, path: Path, is_known: bool) -> str | None:
    """Say what to do with a DICOM or raw file. ``is_known`` if it also looks like another."""
    if is_known and not head.startswith((b"II", b"MM")):  # Only a TIFF may be one as well.
        return None
    suffix = path.suffix.lower()
    if head[128:132] == b"DICM" or (suffix in (".dcm", ".dicom", ".ima") and not is_known):
        return _DICOM
    is_marked = any(head.startswith(mark, at) for at, mark in _RAW_MARKS.items())
    is_raw = is_marked or head.startswith(_RAW_STARTS) or _RAW_SUFFIX.fullmatch(suffix)
    return _RAW if is_raw else None
