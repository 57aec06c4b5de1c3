"""NIfTI-1 and NIfTI-2, through NiBabel."""

import math
from contextlib import ExitStack, suppress
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np

from sktframe._core.typing import Array, Shape
from sktframe.io import roles
from sktframe.io.calibration import SPACING, spacing_of
from sktframe.io.picture import Format, Picture, PictureError, refuse_oversized
from sktframe.io.streaming import pieces, stored_pixels
from sktframe.io.voxels import Voxels

_NAME = "NIfTI"
_COLOURS = {128: 3, 2304: 4}  # Samples, by the data type's code.
_CIFTI_INTENTS = range(3000, 3100)
_LABEL_INTENTS = (1002, 1003, 2002)  # Indices of labels, of NeuroNames, and of surface nodes.
_MILLIMETRES = {1: 1e3, 3: 1e-3}  # By the code of the spatial unit: metres and microns.
_MAX_AXES = 7


def _sniff(head: bytes, path: Path) -> bool:
    return head[344:348] in (b"n+1\0", b"ni1\0") or head[4:8] in (b"n+2\0", b"ni2\0")


def _header(path: Path) -> Any:
    """Read the header without its extensions."""
    from nibabel import Nifti1Header, Nifti2Header

    with open(path, "rb") as file:
        head = file.read(Nifti2Header.sizeof_hdr)
    kind = Nifti1Header if Nifti1Header.may_contain_header(head) else Nifti2Header
    # NiBabel's checks would mend fields, such as a negative voxel size, and log it.
    header = kind(head[: kind.sizeof_hdr], check=False)
    if header["magic"] == kind.pair_magic:
        raise PictureError(
            "It is the header of a .hdr and .img pair: join them with nibabel's nib-convert."
        )
    if int(header["intent_code"]) in _CIFTI_INTENTS:
        raise PictureError("It is a CIFTI file, whose values do not lie on a grid.")
    return header


def _dtype(header: Any) -> np.dtype[Any]:
    if int(header["datatype"]) in _COLOURS:
        return np.dtype(np.uint8)
    name = header.get_value_label("datatype")
    if name.startswith("complex"):
        raise PictureError(
            "It holds complex numbers: save the magnitude, or the real and imaginary parts, "
            "as files of their own."
        )
    if "int" not in name and name not in ("float32", "float64"):
        raise PictureError(f"Its data type, {name}, cannot be read: convert it to float32.")
    return header.get_data_dtype()


def _layout(header: Any) -> tuple[Shape, str]:
    """Return the shape in C order and its axes, without the slow ones that have a length of 1."""
    n_axes, *lengths = map(int, header["dim"])
    if not 1 <= n_axes <= _MAX_AXES or min(lengths[:n_axes]) < 0:
        raise PictureError("It is damaged: its header gives no valid shape.")
    width, height, depth, *rest = lengths[:n_axes] + [1] * (_MAX_AXES - n_axes)
    slow = [(n, axis) for n, axis in zip((depth, *rest), "ZTQQQ", strict=True) if n != 1][::-1]
    shape = (*(n for n, _ in slow), height, width)
    axes = "".join(axis for _, axis in slow) + "YX"
    if depth > 1 and (width == 1) != (height == 1):  # One slice, across the first or second axis.
        axes = axes[:-3] + ("YXQ" if width == 1 else "YQX")
    samples = _COLOURS.get(int(header["datatype"]))
    refuse_oversized((shape[axes.index("Y")], shape[axes.index("X")]), math.prod(shape))
    return ((*shape, samples), axes + "S") if samples else (shape, axes)


def _voxels(header: Any) -> Voxels:
    """Place the voxels by the sform, or else by the qform, as NiBabel does."""
    shape, affine = tuple(map(int, header["dim"][1 : header["dim"][0] + 1])), None
    if header["sform_code"] > 0:
        affine = header.get_sform()
    elif header["qform_code"] > 0:
        mended = header.copy()  # The standard takes a qfac of 0 for 1.
        mended["pixdim"][:4] = -1 if header["pixdim"][0] < 0 else 1, *abs(header["pixdim"][1:4])
        with suppress(ValueError):  # It is no rotation.
            affine = mended.get_qform()
    if affine is None or not (np.isfinite(affine).all() and affine[:3, :3].any()):
        return Voxels(shape, None)
    return Voxels(shape, affine * _MILLIMETRES.get(int(header["xyzt_units"]) & 7, 1))


def _spacing(header: Any, axes: str) -> dict[str, float]:
    unit = {1: "m", 2: "mm", 3: "um"}.get(int(header["xyzt_units"]) & 7)
    steps = {axis: (size, unit) for axis, size in zip("XYZ", header["pixdim"][1:4], strict=True)}
    return {} if axes.endswith(("YXQ", "YQX")) else spacing_of(steps, axes)


def _scale(header: Any) -> tuple[float, float]:
    if int(header["datatype"]) in _COLOURS:  # The standard says that colours are never scaled.
        return 1.0, 0.0
    slope, intercept = header.get_slope_inter()
    return (1.0, 0.0) if slope is None else (slope, intercept)


def _start(header: Any) -> int:
    return max(header.get_data_offset(), header.single_vox_offset)


def _extent(path: Path) -> int:
    header = _header(path)
    return _start(header) + math.prod(_layout(header)[0]) * _dtype(header).itemsize


def read(path: Path, resources: ExitStack) -> list[Picture]:
    """Read the voxels as stored, with the file's first axis last."""
    header = _header(path)
    dtype, (shape, axes) = _dtype(header), _layout(header)
    pixels = stored_pixels(path, _start(header), shape, dtype)
    with open(path, "rb") as file:
        header = header.from_fileobj(file, check=False)
    picture = Picture(
        pixels,
        axes,
        colour="rgb" if "S" in axes else "grey",
        alpha=(3,) if "S" in axes and shape[-1] == 4 else (),
        scale=_scale(header),
        is_volume="Z" in axes,
        native={_NAME: header},
        described=(
            "the NIfTI affine and header",
            *["the NIfTI extensions"] * bool(header.extensions),
        ),
        lost=("the bytes after the last voxel",) * (path.stat().st_size > _extent(path)),
        role=roles.LABELS if int(header["intent_code"]) in _LABEL_INTENTS else roles.SCIENCE,
        voxels=_voxels(header),
        spacing=_spacing(header, axes),
    )
    return [picture]


def _is_colour(picture: Picture) -> bool:
    """Say whether the pixels fit the data type RGB24 or RGBA32."""
    samples = (picture.size_of("S"), picture.alpha)
    is_rgb = picture.colour == "rgb" and samples in ((3, ()), (4, (3,)))
    return is_rgb and picture.pixels.dtype == np.uint8


def _slots(picture: Picture) -> list[int | None]:
    """Return the picture's axis for each of NIfTI's: x, y, z, time, and then any others."""
    axes = picture.axes
    pages = [axis for axis, name in enumerate(axes) if name not in "XYZTCS"]
    slots: list[int | None] = [axes.index("X"), axes.index("Y")]
    for name in "ZT":
        slots.append(axes.index(name) if name in axes else pages.pop() if pages else None)
    channels = "C" if _is_colour(picture) else "SC"
    slots += [axes.index(name) for name in channels if name in axes] + pages[::-1]
    while slots[-1] is None:
        slots.pop()
    return slots


def _shown(picture: Picture) -> Array:
    """View the pixels in NIfTI's order. A `Spool` is mapped afresh."""
    order = [axis for axis in reversed(_slots(picture)) if axis is not None]
    order += [picture.axes.index("S")] if _is_colour(picture) else []
    return picture.shown().transpose(order)


def _new_header(picture: Picture) -> Any:
    from nibabel import Nifti1Header, Nifti2Header

    lengths = iter(_shown(picture).shape[: -1 if _is_colour(picture) else None][::-1])
    shape = [1 if axis is None else next(lengths) for axis in _slots(picture)]
    header: Any = (Nifti1Header if max(shape) <= np.iinfo(np.int16).max else Nifti2Header)()
    header.set_data_shape(shape)
    affine = np.diag([picture.spacing.get(axis, 1000) / 1000 for axis in "XYZ"] + [1])
    if picture.voxels and picture.voxels.affine is not None:
        affine = picture.voxels.affine
    header.set_sform(affine, "aligned")
    if picture.spacing:
        header["pixdim"][1:5] = *np.linalg.norm(affine[:3, :3], axis=0), picture.spacing.get("T", 1)
        header.set_xyzt_units("mm", "sec")
    return header


def write(path: Path, pictures: list[Picture]) -> list[str]:
    """Write the voxels under the header that they came with, or a new one."""
    (picture,) = pictures
    old = picture.native.get(_NAME)
    header = _new_header(picture) if old is None else deepcopy(old)
    dtype = np.dtype(np.float32) if picture.pixels.dtype == np.float16 else picture.pixels.dtype
    header.set_data_dtype("RGBA"[: picture.size_of("S")] if _is_colour(picture) else dtype.name)
    if _scale(header) != picture.scale:
        header.set_slope_inter(*picture.scale)
    if "glmax" in header:  # The extremes of the old values.
        header["glmin"] = header["glmax"] = 0
    if header.extensions:  # NiBabel trims them, and cannot read the gap that this would leave.
        header["vox_offset"] = 0
    with open(path, "wb") as file:
        header.write_to(file)
        file.seek(header.get_data_offset())
        for piece in pieces(lambda: _shown(picture) if old is None else picture.shown()):
            file.write(piece.astype(dtype.newbyteorder(header.endianness)).tobytes())
    return []


def _obstacles(picture: Picture) -> dict[str, bool]:
    dtype, is_new = picture.pixels.dtype, _NAME not in picture.native
    return picture.planar_obstacles() | {
        "a nodata value": picture.nodata is not None,
        "alpha, except with 8-bit RGB": bool(picture.alpha) and not _is_colour(picture),
        f"{dtype} values": dtype.kind not in "iuf" or dtype.itemsize > 8,
        f"colour as {dtype}": not is_new and "S" in picture.axes and not _is_colour(picture),
        f"more than {_MAX_AXES} axes": is_new and len(_slots(picture)) > _MAX_AXES,
    }


FORMAT = Format(
    name=_NAME,
    suffixes=(".nii",),
    sniff=_sniff,
    read=read,
    write=write,
    obstacles=_obstacles,
    holds=(SPACING,),
    library="nibabel",
    extent=_extent,
)
