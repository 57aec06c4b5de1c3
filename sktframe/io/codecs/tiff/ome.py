"""OME-XML: what it says, and keeping it true of the file that is written."""

import math
from typing import Any
from xml.etree import ElementTree

from tifffile import OmeXml

from sktframe._core.typing import Shape
from sktframe.io.calibration import spacing_of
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


def names(description: str) -> list[str]:
    """Return each image's name, which may be empty."""
    return [own.get("Name", "") for own in ElementTree.fromstring(description).findall("{*}Image")]


def calibration(description: str, number: int, axes: str) -> dict[str, Any]:
    """Return an image's spacing and the names of its channels, as fields of a `Picture`."""
    images = ElementTree.fromstring(description).findall("{*}Image/{*}Pixels")
    if not images:
        return {}
    said = images[min(number, len(images) - 1)]
    steps = {
        a: (said.get(f"PhysicalSize{a}"), said.get(f"PhysicalSize{a}Unit", "um")) for a in "ZYX"
    }
    steps["T"] = said.get("TimeIncrement"), said.get("TimeIncrementUnit", "s")
    names = tuple(channel.get("Name", "") for channel in said.findall("{*}Channel"))
    return {"spacing": spacing_of(steps, axes), "channel_names": names if any(names) else ()}


def is_named(name: str) -> bool:
    """Say whether a file's name calls for OME-XML."""
    return name.lower().endswith((".ome.tif", ".ome.tiff"))


def created(pictures: list[Picture], pages: list[Shape]) -> bytes:
    """Return the XML of pictures from any format, given the shape of each one's pages."""
    xml = OmeXml()
    for picture, shaped in zip(pictures, pages, strict=True):
        said: dict[str, Any] = {
            f"PhysicalSize{a}": s for a, s in picture.spacing.items() if a != "T"
        }
        others = {"TimeIncrement": picture.spacing.get("T"), "Name": picture.name}
        said |= {name: value for name, value in others.items() if value}
        if len(picture.channel_names) == picture.size_of("C"):
            said["Channel"] = {"Name": list(picture.channel_names)}
        axes, shape = list(picture.axes), picture.pixels.shape
        for index in [index for index, axis in enumerate(axes) if axis not in "TZCYXS"][::-1]:
            axes[index] = "Z" if "Z" not in axes else "T" if "T" not in axes else "Q"
        stored: Any = math.prod(shape) // math.prod(shaped), *shaped
        xml.addimage(picture.pixels.dtype, shape, stored, axes="".join(axes), **said)
    return xml.tostring(declaration=True).encode()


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
