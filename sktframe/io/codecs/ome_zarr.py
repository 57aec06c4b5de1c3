"""OME-Zarr 0.4 and 0.5, and plain Zarr arrays, as a folder or a zip, through zarr."""

import copy
import shutil
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.typing import Array, Region, Shape
from sktframe.io.calibration import CHANNEL_NAMES, SPACING, calibrated
from sktframe.io.codecs.npy import guessed_axes
from sktframe.io.picture import Format, Picture, PictureError
from sktframe.io.scenes import Scenes, checked_shape, readers
from sktframe.io.streaming import pixels_from, regions_of

_NAME = "OME-Zarr"
_MARKS = "zarr.json", ".zgroup", ".zarray"
_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_CHUNK = 512


@dataclass(frozen=True)
class _Source:
    """Where an image lay in its store, and what the store said."""

    version: int  # Of Zarr.
    group: str
    attributes: dict[str, dict[str, Any]]  # Of its group and of those above, by path.


def is_store(path: Path) -> bool:
    """Say whether a folder is a Zarr store."""
    return any((path / name).is_file() for name in _MARKS)


def _root(path: Path) -> Any:
    import zarr

    if path.is_dir():
        return zarr.open(path.absolute(), mode="r")
    with zipfile.ZipFile(path) as archive:  # A zipped folder holds the store one level down.
        marks = [name for name in archive.namelist() if name.rpartition("/")[2] in _MARKS]
    if not marks:
        raise PictureError("It is a zip file with no Zarr store in it: unpack it first.")
    top = min(marks, key=lambda name: name.count("/")).rpartition("/")[0]
    return zarr.open(zarr.storage.ZipStore(path.absolute(), mode="r"), mode="r", path=top)


def _ome(attributes: Any) -> dict[str, Any]:
    return attributes.get("ome", attributes)


def _image_groups(group: Any, above: dict[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    seen = above | {group.path: dict(group.attrs)}
    if "multiscales" in _ome(seen[group.path]):
        yield group, seen
        return
    with warnings.catch_warnings(action="ignore"):  # Of files that are no part of the hierarchy.
        children = sorted(group.groups(), key=lambda pair: (len(pair[0]), pair[0]))
    for name, child in children:
        yield from _image_groups(child, seen) if name != "labels" else ()


def _pixels(array: Any, axes: str, among: int) -> Any:
    checked_shape(axes, array.shape, array.dtype)
    return pixels_from(array.__getitem__, array.shape, array.dtype, array.chunks, among)


def _plain(array: Any, among: int) -> Picture:
    axes, colour = guessed_axes(array.shape)
    lost = ("the store's other arrays and attributes",) * bool(array.path or array.attrs)
    return Picture(_pixels(array, axes, among), axes, colour, lost=lost)


def _image(group: Any, source: _Source, among: int) -> Picture:
    said = _ome(dict(group.attrs))
    (scales, *_), channels = said["multiscales"], said.get("omero", {}).get("channels", [])
    if not all(isinstance(axis, dict) for axis in scales.get("axes", [None])):
        raise PictureError("It is older than OME-Zarr 0.4: convert it to 0.4 or 0.5.")
    spatial = iter("ZYX"[-sum(axis.get("type") == "space" for axis in scales["axes"]) :])
    kinds = [axis.get("type") for axis in scales["axes"]]
    axes = "".join(
        next(spatial) if kind == "space" else {"time": "T", "channel": "C"}.get(kind, "Q")
        for kind in kinds
    )
    finest, sizes = scales["datasets"][0], np.ones(len(axes))
    for owner in (finest, scales):
        for change in owner.get("coordinateTransformations", ()):
            sizes *= change.get("scale", 1)
    units = [axis.get("unit") for axis in scales["axes"]]
    steps = dict(zip(axes, zip(sizes, units, strict=True), strict=True))
    pixels = _pixels(group[finest["path"]], axes, among)
    return Picture(
        pixels,
        axes,
        is_volume="Z" in axes and pixels.shape[axes.index("Z")] > 1,
        native={_NAME: source},
        lost=("overviews",) * (len(scales["datasets"]) > 1) + ("labels",) * ("labels" in group),
        **calibrated(axes, steps, [own.get("label") for own in channels], "OME-Zarr's attributes"),
    )


def _scenes(path: Path, resources: ExitStack) -> Scenes:
    root = _root(path)
    resources.callback(root.store.close)
    if hasattr(root, "shape"):
        return [("0", partial(_plain, root))]

    def within(name: str) -> str:
        return name.removeprefix(root.path).strip("/")

    found: Scenes = []
    for group, seen in _image_groups(root, {}):
        attributes = {within(name): own for name, own in seen.items()}
        source = _Source(root.metadata.zarr_format, within(group.path), attributes)
        found.append((source.group or "0", partial(_image, group, source)))
    return found or [(name, partial(_plain, a)) for name, a in sorted(root.arrays()) if a.ndim > 1]


def _letters(picture: Picture) -> str:
    """Name each axis as OME-Zarr does. Pages of no known meaning become depth, and then time."""
    axes = picture.axes.replace("S", "C")
    if _NAME not in picture.native:
        for letter in "ZT":
            unknown = [index for index, axis in enumerate(axes) if axis not in _TYPES]
            if unknown and letter not in axes:
                axes = axes[: unknown[-1]] + letter + axes[unknown[-1] + 1 :]
    return axes


def _order(picture: Picture) -> list[int]:
    places = [*map("TCZYX".find, _letters(picture))]
    return list(range(len(places))) if _NAME in picture.native else np.argsort(places).tolist()


def _description(picture: Picture) -> dict[str, Any]:
    if source := picture.native.get(_NAME):
        attributes = copy.deepcopy(source.attributes[source.group])
        del _ome(attributes)["multiscales"][1:]
        scales = _ome(attributes)["multiscales"][0]
        scales["datasets"] = [scales["datasets"][0] | {"path": "0"}]
        return attributes
    letters, axes = [_letters(picture)[index] for index in _order(picture)], []
    for letter in letters:
        unit = {"unit": "second" if letter == "T" else "micrometer"}
        axes.append({"name": letter.lower(), "type": _TYPES[letter]})
        axes[-1] |= unit if letter in picture.spacing else {}
    scale = {"type": "scale", "scale": [picture.spacing.get(letter, 1.0) for letter in letters]}
    datasets = [{"path": "0", "coordinateTransformations": [scale]}]
    said: dict[str, Any] = {
        "multiscales": [{"name": picture.name, "axes": axes, "datasets": datasets}]
    }
    if picture.channel_names:  # The standard asks for a display range, and a page shows one.
        page = np.asarray(picture.pixels)[
            *(0 if a not in "YX" else slice(1024) for a in picture.axes)
        ]
        ends = float(np.nan_to_num(page).min()), float(np.nan_to_num(page).max())
        window = dict(zip(("min", "max", "start", "end"), 2 * ends, strict=True))
        shown = {"color": "FFFFFF", "window": window}
        said["omero"] = {"channels": [{"label": name, **shown} for name in picture.channel_names]}
    return {"ome": {"version": "0.5", **said}}


def _upright_shape(picture: Picture) -> Shape:
    return replace(picture, pixels=np.broadcast_to(0, picture.pixels.shape)).upright().pixels.shape


def _new_array(path: Path, picture: Picture) -> Any:
    import zarr

    order, source = _order(picture), picture.native.get(_NAME)
    shape = [_upright_shape(picture)[index] for index in order]
    chunks = (1,) * (len(shape) - 2) + tuple(min(length, _CHUNK) for length in shape[-2:])
    options: dict[str, Any] = {
        "zarr_format": 2,
        "chunk_key_encoding": {"name": "v2", "separator": "/"},
    }
    if source is None or source.version == 3:
        axes = _ome(source.attributes[source.group])["multiscales"][0]["axes"] if source else None
        names = [a["name"] for a in axes] if axes else [_letters(picture)[i].lower() for i in order]
        options = {"dimension_names": names}
    return zarr.create_array(
        path, shape=shape, chunks=chunks, dtype=picture.pixels.dtype, **options
    )


def staging(path: Path, picture: Picture) -> Any:
    """Return an array on disk that takes the results directly, if they are in the store's order."""
    return _new_array(path, picture) if _NAME in picture.native else None


def _write_array(path: Path, picture: Picture) -> None:
    if hasattr(picture.pixels, "store"):
        shutil.move(picture.pixels.store.root, path)
        return
    array = _new_array(path, picture)
    for region in regions_of(array.shape, array.chunks):
        array[region] = _part(picture, region)


def _part(picture: Picture, region: Region) -> Array:
    return np.array(picture.shown().transpose(_order(picture))[region])


def write(path: Path, pictures: list[Picture]) -> list[str]:
    """Write the finest level of each image. Several are laid out as they were, or as a series."""
    import zarr

    folder = path.with_name("store") if path.suffix.lower() == ".zip" else path
    source, is_alone = pictures[0].native.get(_NAME), len(pictures) == 1
    groups = {} if is_alone else {"": {"ome": {"version": "0.5", "bioformats2raw.layout": 3}}}
    places = [""] if is_alone else list(map(str, range(len(pictures))))
    if source and not is_alone:
        places = [picture.native[_NAME].group for picture in pictures]
        groups = {k: v for picture in pictures for k, v in picture.native[_NAME].attributes.items()}
    groups |= {
        place: _description(picture) for place, picture in zip(places, pictures, strict=True)
    }
    for place, attributes in groups.items():
        zarr.create_group(
            folder / place, zarr_format=source.version if source else 3, attributes=attributes
        )
    for place, picture in zip(places, pictures, strict=True):
        _write_array(folder / place / "0", picture)
    if folder != path:
        with zipfile.ZipFile(path, "w") as archive:
            for file in filter(Path.is_file, sorted(folder.rglob("*"))):
                archive.write(file, file.relative_to(folder))
        shutil.rmtree(folder)
    return []


def _obstacles(picture: Picture) -> dict[str, bool]:
    letters = _letters(picture)
    is_plain = len({*letters} & {*_TYPES}) == len(letters) or _NAME in picture.native
    return picture.planar_obstacles() | {
        "axes beyond time, channels and depth": not is_plain,
        "a nodata value": picture.nodata is not None,
    }


FORMAT = Format(
    name=_NAME,
    suffixes=(".zarr", ".zarr.zip"),
    sniff=lambda head, path: (
        (head.startswith(b"PK\3\4") and path.suffix.lower() != ".npz") or is_store(path)
    ),
    write=write,
    obstacles=_obstacles,
    takes_several=True,
    holds=(SPACING, CHANNEL_NAMES),
    library="zarr",
    extra="microscopy",
    owns_folder=is_store,
    staging=staging,
    **readers(_scenes),
)
