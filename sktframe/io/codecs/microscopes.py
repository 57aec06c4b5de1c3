"""Nikon's ND2, Zeiss's CZI and Leica's LIF, through nd2, pylibCZIrw and liffile."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from sktframe._core.typing import Array
from sktframe.io.calibration import calibrated
from sktframe.io.picture import Format, Picture, PictureError
from sktframe.io.scenes import Scenes, from_planes, readers

_CZI_TYPES = {
    "Gray8": ("u1", 1),
    "Gray16": ("u2", 1),
    "Gray32Float": ("f4", 1),
    "Bgr24": ("u1", 3),
    "Bgr48": ("u2", 3),
    "Bgr96Float": ("f4", 3),
}


def _picture(
    found: tuple[Any, str], steps: dict[str, Any], names: list[Any], maker: str
) -> Picture:
    pixels, axes = found
    return Picture(
        pixels,
        "".join(axis if axis in "TZCYXS" else "Q" for axis in axes),
        "rgb" if "S" in axes else "grey",
        is_volume="Z" in axes,
        **calibrated(axes, steps, names, f"{maker}'s other metadata"),
    )


def _nd2_scenes(path: Path, resources: ExitStack) -> Scenes:
    import nd2

    file = resources.enter_context(nd2.ND2File(path))
    sizes, channels = dict(file.sizes), file.metadata.channels or []
    loops = {axis: size for axis, size in sizes.items() if axis not in "CYXS"}
    frame_shape = [sizes.get(axis, 1) for axis in "CYXS"]
    is_calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
    sides = zip("XYZ", file.voxel_size(), is_calibrated, strict=True)
    steps = {axis: (size, "um") for axis, size, is_known in sides if is_known}
    periods = (own.parameters.periodMs for own in file.experiment if own.type == "TimeLoop")
    steps["T"] = next(periods, 0), "ms"

    def scene(position: int, among: int) -> Picture:
        def plane(at: dict[str, int], rows: slice, columns: slice) -> Array:
            index = 0
            for axis, size in loops.items():
                index = index * size + (at | {"P": position})[axis]
            return file.read_frame(index).reshape(frame_shape)[at.get("C", 0), rows, columns]

        own = {axis: size for axis, size in sizes.items() if axis != "P"}
        names = [channel.channel.name for channel in channels]
        return _picture(from_planes(plane, own, file.dtype, among), steps, names, "Nikon")

    points = [
        p for own in file.experiment if own.type == "XYPosLoop" for p in own.parameters.points
    ]
    names = dict(enumerate(point.name for point in points))
    return [(names.get(n) or str(n), partial(scene, n)) for n in range(sizes.get("P", 1))]


def _czi_scenes(path: Path, resources: ExitStack) -> Scenes:
    from pylibCZIrw import czi

    file = resources.enter_context(czi.open_czi(str(path)))
    root, box = ElementTree.fromstring(file.raw_metadata), file.total_bounding_box
    if len(kinds := set(file.pixel_types.values())) > 1 or not kinds <= set(_CZI_TYPES):
        raise PictureError(f"Its channels hold {' and '.join(sorted(kinds))}: export them apart.")
    dtype, n_samples = _CZI_TYPES[kinds.pop()]
    steps = {
        d.get("Id", ""): (d.findtext("Value"), "m") for d in root.iterfind(".//Scaling//Distance")
    }
    steps["T"] = root.findtext(".//Dimensions/T/Positions/Interval/Increment"), "s"
    names = [own.get("Name") for own in root.iterfind(".//Image/Dimensions/Channels/Channel")]
    pages = {axis: box[axis] for axis in [*sorted(box.keys() - {*"TCZYX"}), *"TCZ"]}

    def scene(index: int | None, area: Any, among: int) -> Picture:
        def plane(at: dict[str, int], rows: slice, columns: slice) -> Array:
            corner = area.x + columns.start, area.y + rows.start
            region = *corner, columns.stop - columns.start, rows.stop - rows.start
            place = {axis: pages[axis][0] + number for axis, number in at.items()}
            return file.read(region, place, index)[..., ::-1]  # Colour comes as BGR.

        sizes = {axis: stop - start for axis, (start, stop) in pages.items()}
        sizes |= {"Y": area.h, "X": area.w, "S": n_samples}
        return _picture(from_planes(plane, sizes, dtype, among), steps, names, "Zeiss")

    labels = {own.get("Index"): own.get("Name") for own in root.iterfind(".//Scenes/Scene")}
    areas = file.scenes_bounding_rectangle_no_pyramid or {None: file.total_bounding_rectangle}
    return [(labels.get(str(n)) or str(n or 0), partial(scene, n, a)) for n, a in areas.items()]


def _lif_scenes(path: Path, resources: ExitStack) -> Scenes:
    import liffile

    def scene(image: Any, among: int) -> Picture:
        # Leica names some axes by words, and a plane may be any two, as in a line scan.
        *outer, down, across = (axis for axis in image.sizes if axis != "S")
        letters = {a if a in tuple("TZC") else chr(ord("a") + n): a for n, a in enumerate(outer)}
        meanings = letters | {"Y": down, "X": across}

        def plane(at: dict[str, int], rows: slice, columns: slice) -> Array:
            return image.frame(**{letters[axis]: n for axis, n in at.items()})[rows, columns]

        sizes = {letter: image.sizes[axis] for letter, axis in meanings.items()}
        steps = {
            letter: (np.ptp(line) / (len(line) - 1), "s" if axis == "T" else "m")
            for letter, axis in meanings.items()
            if axis in tuple("TZYX") and len(line := image.coords.get(axis, ())) > 1
        }
        found = from_planes(plane, sizes | {"S": image.sizes.get("S", 1)}, image.dtype, among)
        return _picture(found, steps, [], "Leica")

    file = resources.enter_context(liffile.LifFile(path))
    images = [own for own in file.images if not own.is_flim and len(own.sizes.keys() - {"S"}) > 1]
    return [(image.name, partial(scene, image)) for image in images]


def _format(name: str, start: bytes, lister: Any, library: str) -> Format:
    suffix = f".{name.lower()}"
    return Format(
        name=name,
        suffixes=(suffix,),
        # LIF starts with a small number, as many files do.
        sniff=lambda head, path: head.startswith(start) and (name != "LIF" or head[8:9] == b"*"),
        write=None,
        stand_in=".ome.tif",
        library=library,
        extra="microscopy",
        **readers(lister),
    )


ND2 = _format("ND2", b"\xda\xce\xbe\x0a", _nd2_scenes, "nd2")
CZI = _format("CZI", b"ZISRAWFILE", _czi_scenes, "pylibCZIrw")
LIF = _format("LIF", b"\x70\0\0\0", _lif_scenes, "liffile")
