"""HDF5 files, plain or laid out by NeXus or by Imaris, through h5py."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.typing import Array
from sktframe.io.calibration import CHANNEL_NAMES, SPACING, calibrated
from sktframe.io.codecs.npy import guessed_axes
from sktframe.io.picture import NODATA, Format, Picture, PictureError
from sktframe.io.scenes import Scenes, checked_shape, chosen, from_planes, readers
from sktframe.io.streaming import pixels_from, regions_of

_NAME = "HDF5"
_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SUFFIXES = ".h5", ".hdf5", ".nxs"
_SHORTEST_SIDE = 8  # Narrower data sets are tables, unless they are selected.
_OF_VALUES = "scale_factor", "add_offset", "_FillValue", "actual_range", "min", "max", "mean", "sum"


def _text(value: Any) -> str:
    """Read an attribute, which may be a string, bytes or, from Imaris, an array of letters."""
    parts = np.ravel(value).tolist()
    return "".join(p.decode("utf-8", "replace") if isinstance(p, bytes) else str(p) for p in parts)


def _opened(path: Path) -> Any:
    import h5py
    import hdf5plugin  # noqa: F401  It registers the filters that detectors use.

    return h5py.File(path, "r")


def _objects(file: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    file.visititems(lambda name, item: found.update({f"/{name}": item}))
    return found


def _signals(file: Any) -> dict[str, Any]:
    """Return the signal of each NXdata group, by its path."""
    found = {}
    for path, group in _objects(file).items():
        if _text(group.attrs.get("NX_class", "")) == "NXdata":
            marked = (
                name
                for name in group
                if _text(getattr(group.get(name), "attrs", {}).get("signal", "")) == "1"
            )
            name = _text(group.attrs.get("signal", "")) or next(marked, "data")
            found[f"{path}/{name}"] = group.get(name)
    return found


def _is_image(item: Any) -> bool:
    shape = getattr(item, "shape", None) or ()
    return sum(length >= _SHORTEST_SIDE for length in shape) > 1 and item.dtype.kind in "biuf"


def _steps(file: Any, path: str, axes: str) -> dict[str, tuple[Any, str]]:
    data, group = file[path], file[path.rpartition("/")[0] or "/"]
    sizes = np.ravel(data.attrs.get("element_size_um", ()))[::-1]
    steps = {axis: (size, "um") for axis, size in zip("XYZ", sizes, strict=False)}
    steps["T"] = data.attrs.get("time_step_s"), "s"
    for axis in "YX":
        size = group.parent.get(f"instrument/detector/{axis.lower()}_pixel_size")
        if size is not None and size.size == 1:
            steps[axis] = np.ravel(size)[0], _text(size.attrs.get("units", ""))
    names = map(_text, np.ravel(group.attrs.get("axes", ())))
    for axis, line in zip(axes, map(group.get, names), strict=False):
        if getattr(line, "ndim", 0) == 1 and len(line) > 1 and line.dtype.kind in "iuf":
            steps[axis] = np.median(np.diff(line)), _text(line.attrs.get("units", ""))
    return steps


def _data_set(file: Any, path: str, among: int) -> Picture:
    data = file[path]
    said, (axes, colour) = data.attrs, guessed_axes(data.shape)
    labels = "".join(dimension.label for dimension in data.dims).upper()
    if len(labels) == data.ndim and {*"YX"} <= {*labels} <= {*"TZCYXSQ"}:
        axes, colour = labels, colour if labels.endswith("YXS") else "grey"
    elif axes == "QYX" and np.size(said.get("element_size_um", ())) == 3:
        axes = "ZYX"
    checked_shape(axes, data.shape, data.dtype)
    for source in data.virtual_sources() if data.is_virtual else ():  # It would read as zeros.
        if (
            "%" not in source.file_name
            and not (Path(data.file.filename).parent / source.file_name).exists()
        ):
            raise PictureError(f"Part of {path} lies in {source.file_name}, which is missing.")
    slope, intercept, nodata = (
        np.ravel(said.get(*own))[0] for own in zip(_OF_VALUES, (1, 0, None), strict=False)
    )
    names = list(map(_text, said.get("channel_names", ())))
    return Picture(
        pixels_from(data.__getitem__, data.shape, data.dtype, None, among),
        axes,
        colour,
        is_volume="Z" in axes and data.shape[axes.index("Z")] > 1,
        scale=(float(slope), float(intercept)),
        nodata=None if nodata is None else nodata.item(),
        native={_NAME: path},
        **calibrated(axes, _steps(file, path, axes), names, "the rest of the HDF5 file"),
    )


def _read(path: Path, resources: ExitStack, selector: str | None = None) -> list[Picture]:
    file = resources.enter_context(_opened(path))
    images = [name for name, item in _signals(file).items() if _is_image(item)]
    images = images or [name for name, item in _objects(file).items() if _is_image(item)]
    if selector and hasattr(file.get(selector), "shape"):
        images = list(dict.fromkeys([*images, selector := f"/{selector.strip('/')}"]))
    return chosen([(name, partial(_data_set, file, name)) for name in images], selector)


def _imaris(path: Path, resources: ExitStack) -> Scenes:
    file = resources.enter_context(_opened(path))
    level, info = file["DataSet/ResolutionLevel 0"], file["DataSetInfo"]
    said = {name: _text(value) for name, value in info["Image"].attrs.items()}
    first = level["TimePoint 0"]
    sizes = {"T": len(level), "C": len(first)} | {axis: int(said[axis]) for axis in "ZYX"}
    extents = [float(said[f"ExtMax{n}"]) - float(said[f"ExtMin{n}"]) for n in range(3)]
    unit = said.get("Unit", "um").replace("\ufffd", "u")  # Its micro sign is not UTF-8.
    steps = {axis: (size / sizes[axis], unit) for axis, size in zip("XYZ", extents, strict=True)}
    names = [_text(info[f"Channel {n}"].attrs.get("Name", "")) for n in range(sizes["C"])]

    def picture(among: int) -> Picture:
        each = {
            (t, c): level[f"TimePoint {t}/Channel {c}/Data"]
            for t, c in np.ndindex(sizes["T"], sizes["C"])
        }

        def plane(at: dict[str, int], rows: slice, columns: slice) -> Array:
            return each[at["T"], at["C"]][at["Z"], rows, columns]

        pixels, axes = from_planes(plane, sizes, each[0, 0].dtype, among)
        fields = calibrated(axes, steps, names, "Imaris's other metadata")
        return Picture(pixels, axes, is_volume="Z" in axes, **fields)

    return [("0", picture)]


def _copy_attributes(source: Any, target: Any, left_out: tuple[str, ...] = ()) -> None:
    for name in source.attrs.keys() - {*left_out, "DIMENSION_LIST", "REFERENCE_LIST"}:
        target.attrs.create(name, source.attrs[name], dtype=source.attrs.get_id(name).dtype)


def _copy_group(source: Any, target: Any, copies: dict[Any, Any]) -> None:
    """Copy all that ``copies`` does not yet stand for. What had several names keeps them."""
    import h5py

    _copy_attributes(source, target)
    copies[source] = target
    for name in source:
        link = source.get(name, getlink=True)
        if (item := source.get(name)) in copies and not isinstance(link, h5py.SoftLink):
            target[name] = copies[item]
        elif not isinstance(link, h5py.HardLink):
            target[name] = link
        elif isinstance(item, h5py.Group):
            _copy_group(item, target.create_group(name), copies)
        else:
            source.copy(item, target, name)
            copies[item] = target[name]


def _filled(file: Any, name: str | None, picture: Picture) -> Any:
    shape = picture.shown().shape
    chunks = [min(n, 512) if a in "YXS" else 1 for a, n in zip(picture.axes, shape, strict=True)]
    data = file.create_dataset(name, shape, picture.pixels.dtype, chunks=tuple(chunks))
    for region in regions_of(shape, tuple(chunks)):
        data[region] = picture.shown()[region]
    return data


def _describe(data: Any, picture: Picture) -> None:
    for dimension, axis in zip(data.dims, picture.axes, strict=True):
        dimension.label = axis.lower() if axis in "TZCYXS" else "q"
    sizes = [picture.spacing.get(axis, 0.0) for axis in "ZYX" if axis in picture.axes]
    found = {
        "element_size_um": sizes if any(sizes) else None,
        "time_step_s": picture.spacing.get("T"),
        "channel_names": list(picture.channel_names) or None,
    }
    data.attrs.update({name: value for name, value in found.items() if value is not None})


def write(path: Path, pictures: list[Picture]) -> list[str]:
    """Write data sets: in a copy of the HDF5 file that they came from, or else as ``data``."""
    import h5py

    with h5py.File(path, "w") as file, ExitStack() as resources:
        source = _NAME in pictures[0].native and resources.enter_context(_opened(pictures[0].path))
        copies = {}
        for number, picture in enumerate(pictures):
            name = "data" if len(pictures) == 1 else f"data{number}"
            data = _filled(file, None if source else name, picture)
            if source:
                copies[old := source[picture.native[_NAME]]] = data
                _copy_attributes(old, data, _OF_VALUES)
            else:
                _describe(data, picture)
            if picture.scale != (1, 0):
                data.attrs["scale_factor"], data.attrs["add_offset"] = picture.scale
            if picture.nodata is not None:
                data.attrs["_FillValue"] = picture.pixels.dtype.type(picture.nodata)
            if picture.history:
                data.attrs["sktframe"] = picture.history
        if source:
            _copy_group(source, file, copies)
    return []


def _sniff(head: bytes, path: Path) -> bool:
    # After a block of the user's own, the signature comes later.
    return head.startswith(_SIGNATURE) or (bool(head) and path.suffix.lower() in _SUFFIXES)


IMARIS = Format(
    name="Imaris",
    suffixes=(".ims",),
    sniff=lambda head, path: _sniff(head, path) and path.suffix.lower() == ".ims",
    write=None,
    stand_in=".ome.tif",
    library="hdf5plugin",
    extra="microscopy",
    **readers(_imaris),
)
FORMAT = Format(
    name=_NAME,
    suffixes=_SUFFIXES,
    sniff=_sniff,
    read=_read,
    select=_read,
    write=write,
    obstacles=Picture.planar_obstacles,
    takes_several=True,
    holds=(SPACING, CHANNEL_NAMES, NODATA),
    needs_source=True,
    library="hdf5plugin",
    extra="microscopy",
)
