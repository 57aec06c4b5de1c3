"""Keeping OME-XML true of the file that is written."""

from typing import Any
from xml.etree import ElementTree

from sktframe.io.picture import Picture

_TYPES = {"float32": "float", "float64": "double", "bool": "bit"}


def is_in(page: Any) -> bool:
    """Say whether a page has OME-XML that can be read. Other text is a plain description."""
    try:
        return page.is_ome and ElementTree.fromstring(page.description) is not None
    except ElementTree.ParseError:
        return False


def is_part(description: str, name: str) -> bool:
    """Say whether the XML places some planes in other files."""
    root = ElementTree.fromstring(description)
    files = {(uuid.text, uuid.get("FileName")) for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}
    return any(uuid != root.get("UUID") and file != name for uuid, file in files)


def sizes(description: str, number: int) -> dict[str, str] | None:
    """Return what the XML says of an image's pixels, or None if it leaves that to another file."""
    images = ElementTree.fromstring(description).findall("{*}Image/{*}Pixels")
    return images[min(number, len(images) - 1)].attrib if images else None


def updated(description: str, pictures: list[Picture], name: str) -> bytes:
    """Return the XML for a file of this name, in which the pictures' pages follow each other."""
    root, old_name, first = ElementTree.fromstring(description), pictures[0].path.name, 0
    namespace, images = root.tag[: root.tag.find("}") + 1], root.findall("{*}Image")
    if is_in_set := is_part(description, old_name):
        pictures = pictures[:1] * len(images)  # All files of a set get the same type.
        for uuid in root.iterfind(".//{*}UUID"):
            uuid.attrib |= {"FileName": name} if uuid.get("FileName") == old_name else {}
    for image, picture in zip(images, pictures, strict=False):
        image[:] = [part for part in image if part.tag != f"{namespace}Thumbnail"]
        (pixels,) = image.findall("{*}Pixels")
        pixels.set("Type", _TYPES.get(picture.pixels.dtype.name, picture.pixels.dtype.name))
        pixels.attrib.pop("SignificantBits", None)  # Sharpened values may need more.
        if not is_in_set:
            count = len(picture.native["TIFF"].pages)
            pixels[:] = [part for part in pixels if part.tag != f"{namespace}TiffData"]
            new = ElementTree.Element(f"{namespace}TiffData", IFD=str(first), PlaneCount=str(count))
            pixels.insert(len(pixels.findall("{*}Channel")), new)
            first += count
    for element in root.iter():  # Readers look for the plain names, with no prefix.
        element.tag = element.tag.removeprefix(namespace)
    root.set("xmlns", namespace[1:-1])
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root)
