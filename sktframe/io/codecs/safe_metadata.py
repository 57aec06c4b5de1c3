"""The parts of a photograph's EXIF, XMP and IPTC that are known to show none of its pixels.

Each function returns what is kept, and adds the names of the rest to ``lost``.
"""

import re
import struct
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from PIL import Image, TiffTags
from PIL.ExifTags import IFD, TAGS, Base

# The description, the camera, the software, the date, authorship, ratings and Windows's titles.
TEXT_TAGS = 270, 271, 272, 305, 306, 315, 316, 33432
AUTHORSHIP = *TEXT_TAGS, 18246, 18249, *range(40091, 40096)
_LAYOUT = Base.Orientation, 282, 283, 296, Base.YCbCrPositioning, IFD.Exif, IFD.GPSInfo
_SETTING_BYTES = 64  # No setting of a camera takes more.
_PREVIEW = b"\x1c\x02\xca"  # IPTC's data set 2:202.
_NAMESPACES = re.compile(
    r"adobe:ns:meta/|https?://(www\.)?(w3\.org/.*|purl\.org/dc/.*|iptc\.org/std/.*|cipa\.jp/exif/.*"
    r"|ns\.useplus\.org/.*|creativecommons\.org/.*|dji\.com/drone-dji/.*|pix4d\.com/camera/.*"
    r"|ns\.google\.com/photos/1\.0/panorama/|ns\.adobe\.com/(tiff|exif|photoshop|lightroom)/.*"
    r"|ns\.adobe\.com/xap/1\.0/(rights/|mm/|sType/.*)?)"
)
# Pillow guesses a setting's type from its value. For these, the standard says another.
_TYPES = dict.fromkeys((37377, 37379, 37380), TiffTags.SIGNED_RATIONAL)
_TYPES |= dict.fromkeys((37121, 37510, 41728, 41729, 41730), TiffTags.UNDEFINED)
for _code, _type in _TYPES.items():
    TiffTags.TAGS_V2_GROUPS[IFD.Exif].setdefault(
        _code, TiffTags.TagInfo(_code, TAGS[_code], _type, 1)
    )


def _encoded(tags: dict[int, Any]) -> dict[int, Any]:
    """Undo Pillow's decoding of text, which it would write with a question mark for an accent."""
    accented = {k: v for k, v in tags.items() if isinstance(v, str) and not v.isascii()}
    return tags | {code: text.encode("latin-1") for code, text in accented.items()}


def loaded(block: bytes | None) -> dict[int, Any]:
    """Return the tags of a block that `exif` made."""
    (found := Image.Exif()).load(block or b"")
    inner = {code: found.get_ifd(code) for code in (IFD.Exif, IFD.GPSInfo) if code in found}
    return _encoded(dict(found)) | {code: _encoded(tags) for code, tags in inner.items()}


def _is_setting(code: int, value: Any) -> bool:
    if code in (Base.MakerNote, IFD.Interop) or code not in TAGS:
        return False
    is_short = not isinstance(value, bytes | tuple) or len(value) <= _SETTING_BYTES
    return is_short or code == Base.UserComment


def exif(old: Image.Exif, size: tuple[int, ...], lost: list[str]) -> bytes | None:
    """Return EXIF for upright pixels of this width and height."""
    new, camera = Image.Exif(), old.get_ifd(IFD.Exif)
    new.update(_encoded({code: old[code] for code in AUTHORSHIP if code in old}))
    settings = {code: value for code, value in camera.items() if _is_setting(code, value)}
    sides = zip((Base.ExifImageWidth, Base.ExifImageHeight), size, strict=True)
    settings |= {code: length for code, length in sides if code in settings}
    for code, tags in {IFD.Exif: settings, IFD.GPSInfo: old.get_ifd(IFD.GPSInfo)}.items():
        if tags:
            new[code] = _encoded(tags)
    others = set(camera) - set(settings) - {IFD.Interop, Base.MakerNote}
    lost += ["the maker's note"] * (Base.MakerNote in camera) + ["other EXIF tags"] * bool(others)
    return new.tobytes() if len(new) else None


def exif_block(block: bytes, size: tuple[int, ...], lost: list[str]) -> tuple[bytes | None, int]:
    """Return the EXIF of a PNG or JPEG file of this stored size, and its orientation."""
    old, orientation = Image.Exif(), 1
    try:
        old.load(block)
        orientation = old.get(Base.Orientation, 1)
        lost += ["the EXIF thumbnail"] * bool(old.get_ifd(IFD.IFD1))
        lost += ["other EXIF tags"] * bool(set(old) - {*AUTHORSHIP, *_LAYOUT})
        return exif(old, size[:: -1 if orientation in (5, 6, 7, 8) else 1], lost), orientation
    except (SyntaxError, ValueError, TypeError, OSError, AttributeError, struct.error):
        lost.append("the unreadable EXIF")
        return None, orientation


def xmp(packet: bytes | None, lost: list[str]) -> bytes | None:
    """Return XMP without previews, depth maps, edits and its copy of the orientation."""
    if not packet:
        return None
    try:
        document = minidom.parseString(packet.strip(b"\0 \r\n"))
    except ExpatError:
        lost.append("the unreadable XMP")
        return None
    for element in document.getElementsByTagName("*"):
        nodes: list[Any] = [*element.attributes.values(), *element.childNodes]
        for node in nodes:
            is_known = _NAMESPACES.fullmatch(node.namespaceURI or "adobe:ns:meta/")
            if not is_known or node.localName == "Thumbnails":
                lost.append("XMP of other programs" if not is_known else "the XMP thumbnails")
            elif node.localName != "Orientation":
                continue
            is_attribute = node.nodeType == node.ATTRIBUTE_NODE
            (element.removeAttributeNode if is_attribute else element.removeChild)(node)
    return "".join(node.toxml() for node in document.childNodes).encode()


def iptc(records: bytes | None, lost: list[str]) -> bytes | None:
    """Return IPTC's records, unless they hold a preview or are something else."""
    if records and (_PREVIEW in records or not records.startswith(b"\x1c")):
        lost.append("IPTC")
        return None
    return records
