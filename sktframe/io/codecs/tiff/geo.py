"""GeoTIFF files and their sidecars, through rasterio."""

import threading
import warnings
from base64 import b64encode
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from sktframe._core.images import result_dtype
from sktframe._core.threads import spans
from sktframe._core.typing import Array, Region, Shape
from sktframe.io import sidecars, streaming
from sktframe.io.codecs.tiff import tags
from sktframe.io.picture import Picture, PictureError

_SAME_PLACE = 0.05  # In pixels. Less is rounding.
_LOSSLESS = None, "lzw", "deflate", "packbits", "zstd", "lzma"
_PHOTOMETRICS = {"rgb": "RGB", "cmyk": "CMYK", "inverted": "MINISWHITE"}
# Metadata that GDAL derives from the file, and writes by other means or not at all.
_DERIVED = "IMAGE_STRUCTURE", "SUBDATASETS", "DERIVED_SUBDATASETS", "COLOR_PROFILE", "EXIF", "xml:"
_PACKING = "scale_factor", "add_offset", "_FillValue", "missing_value", "valid_range"  # netCDF's.
_STATISTICS = "STATISTICS_", "TIFFTAG_MINSAMPLEVALUE", "TIFFTAG_MAXSAMPLEVALUE"


@dataclass(frozen=True)
class Grid:
    """Where pixels lie on the ground: a coordinate system, and an affine map or control points."""

    system: Any
    affine: Any
    points: tuple[tuple[float, ...], ...]

    def difference(self, other: "Grid", shape: Shape) -> str | None:
        """Name what differs between two grids of this many rows and columns."""
        if self.system != other.system:
            return "coordinate system"
        if self.points != other.points:
            return "control points"
        own, theirs = np.reshape([self.affine[:6], other.affine[:6]], (2, 2, 3))
        corners = np.array([[0, shape[1], 0], [0, 0, shape[0]], [1, 1, 1]])
        pixel = abs(np.linalg.det(own[:, :2])) ** 0.5
        is_same = abs((own - theirs) @ corners).max() <= _SAME_PLACE * pixel
        return None if is_same else "origin or pixel size"


@dataclass(frozen=True)
class _Scene:
    """What rasterio needs to write a data set again."""

    profile: dict[str, Any]
    properties: dict[str, Any]
    tags: dict[tuple[int, str | None], dict[str, str]]  # By band, with 0 for all, and by domain.
    palette: dict[int, tuple[int, ...]] | None


def is_needed(path: Path, pages: list[Any]) -> bool:
    """Say whether tifffile would miss where the pixels lie, their scale or their holes."""
    return sidecars.for_gdal(path) or any(
        any(code in page.tags for code in tags.GDAL)
        or (page.is_mask and page.index != 0)
        or page.compression == COMPRESSION.LERC
        or 0 in page.databytecounts
        for page in pages
    )


@contextmanager
def _opened(name: str, mode: str = "r", has_points: bool = False, **profile: Any) -> Iterator[Any]:
    if find_spec("rasterio") is None:
        raise PictureError(
            'GeoTIFF files and their sidecars need rasterio: pip install "sktframe[geo]".'
        )
    import rasterio

    with rasterio.Env(
        GDAL_CACHEMAX=streaming.CACHE_BYTES,
        GDAL_TIFF_INTERNAL_MASK=True,
        # Under AREA_OR_POINT=Point, GDAL moves control points the same way in and out.
        GTIFF_POINT_GEO_IGNORE=has_points,
    ):
        with warnings.catch_warnings(action="ignore"):  # It need not be georeferenced.
            file = rasterio.open(name, mode, **{**profile, "driver": "GTiff"})
        with file:
            yield file


def _scene(file: Any, page: Any) -> _Scene:
    from rasterio.crs import CRS

    profile = dict(file.profile, rpcs=file.rpcs) | ({"predictor": 2} if page.predictor > 1 else {})
    profile["endianness"] = "LITTLE" if page.parent.byteorder == "<" else "BIG"
    if profile.get("compress") not in _LOSSLESS:
        profile["compress"] = "deflate"
    if file.transform.is_identity:
        del profile["transform"]
    if file.gcps[0]:
        profile |= {"gcps": file.gcps[0], "crs": file.gcps[1] or CRS()}
    found = {
        (band, domain): {
            key: value
            for key, value in file.tags(band, domain).items()
            if not key.startswith(_STATISTICS)
        }
        for band in (0, *file.indexes)
        for domain in (None, *file.tag_namespaces(band))
        if not str(domain).startswith((*_DERIVED, "RPC"))
    }
    properties = {name: getattr(file, name) for name in ("descriptions", "units", "colorinterp")}
    return _Scene(profile, properties, found, None if page.colormap is None else file.colormap(1))


def completed(picture: Picture, page: Any, is_alone: bool, resources: ExitStack) -> Picture:
    """Give a page its pixels, their scale and holes, and their place, as GDAL reads them."""
    prefix = "" if is_alone else f"GTIFF_DIR:{page.index + 1}:"
    if page.photometric == PHOTOMETRIC.SEPARATED:  # GDAL would turn the inks into RGBA.
        prefix = f"GTIFF_RAW:{prefix}"
    has_points = tags.TIE_POINTS in page.tags and tags.PIXEL_SCALE not in page.tags
    file = resources.enter_context(_opened(prefix + page.parent.filehandle.path, "r", has_points))
    from rasterio.enums import MaskFlags

    shape, lock = (file.count, *file.shape), threading.Lock()

    tall, wide = file.block_shapes[0]

    def lazily(read: Any, dtype: Any) -> Any:
        def window(region: Region) -> Array:
            with lock:
                return read(window=tuple((part.start, part.stop) for part in region[1:]))

        chunks = file.count, *streaming.chunk_of(tall, wide, file.count)
        bands = streaming.pixels_from(window, shape, dtype, chunks)
        return (bands.transpose(1, 2, 0) if page.axes == "YXS" else bands).reshape(page.shape)

    pixels, scales = (
        lazily(file.read, file.dtypes[0]),
        set(zip(file.scales, file.offsets, strict=True)),
    )
    missing, nodata = None, picture.nodata if file.nodata is None else file.nodata
    if file.mask_flag_enums[0] == [MaskFlags.per_dataset]:
        # It is needed when the output is written, so it outlives the file, as bits.
        runs = [(run, (0, file.width)) for run in spans(file.height, 1024)]
        bits = np.vstack([np.packbits(file.read_masks(1, window=run) == 0, 1) for run in runs])

        def unpacked(window: Any) -> Array:
            holes = np.unpackbits(bits[slice(*window[0])], 1)[:, slice(*window[1])]
            return np.broadcast_to(holes, (file.count, *holes.shape))

        missing = lazily(unpacked, bool)
    if len(scales) > 1:  # A picture has one scale, so these are applied at once.
        along = [-1 if axis == "S" else 1 for axis in page.axes]
        values = pixels * np.reshape(file.scales, along) + np.reshape(file.offsets, along)
        pixels = np.where(pixels == nodata, np.nan, values).astype(result_dtype(pixels.dtype))
        scales, nodata = {(1.0, 0.0)}, None if nodata is None else np.nan
    points = tuple((p.row, p.col, p.x, p.y) for p in file.gcps[0])
    is_placed = file.crs or points or file.rpcs or not file.transform.is_identity
    return replace(
        picture,
        pixels=pixels,
        scale=scales.pop(),
        nodata=nodata,
        missing=missing,
        unit=file.units[0] or "",
        grids=(Grid(file.crs or file.gcps[1], file.transform, points),) * bool(is_placed),
        native={"GDAL": _scene(file, page)},
        described=(*picture.described, *["GDAL metadata"] * (42112 in page.tags)),
    )


def _bands(picture: Picture, array: Any) -> Any:
    """View an array that is shaped like the pixels as (band, row, column)."""
    array = array.transpose(2, 0, 1) if picture.axes == "YXS" else array
    return array.reshape((-1, *array.shape[-2:]))


def _write(path: Path, picture: Picture) -> list[str]:
    scene: _Scene = picture.native["GDAL"]
    count, dtype = picture.size_of("S"), picture.pixels.dtype
    profile: dict[str, Any] = scene.profile | {
        "count": count,
        "nodata": picture.nodata,
        "bigtiff": "IF_SAFER",
    }
    profile |= {"dtype": dtype.name, "photometric": _PHOTOMETRICS.get(picture.colour, "MINISBLACK")}
    profile |= {"predictor": 3} if dtype.kind == "f" and "predictor" in profile else {}
    profile |= {"nbits": picture.bits} if picture.bits else {}
    profile |= (
        {"alpha": "PREMULTIPLIED" if picture.is_premultiplied else "YES"} if picture.alpha else {}
    )
    profile |= {"source_icc_profile": b64encode(picture.icc).decode()} if picture.icc else {}
    with _opened(
        str(path), "w", "gcps" in profile, append_subdataset=path.exists(), **profile
    ) as file:
        is_alike = count == scene.profile["count"]  # Unless a palette has become colour.
        for name, value in scene.properties.items():
            if is_alike and not (scene.palette and name == "colorinterp"):
                setattr(file, name, value)
        if keeps_palette := scene.palette and is_alike and dtype == scene.profile["dtype"]:
            file.write_colormap(1, scene.palette)
        if picture.scale != (1, 0):
            file.scales, file.offsets = ([number] * count for number in picture.scale)
        for (band, domain), found in scene.tags.items():
            # As keywords, the file's own keys could be taken for these two parameters.
            left_out = "bidx", "ns", *(_PACKING if dtype != scene.profile["dtype"] else ())
            file.update_tags(band, domain, **{k: found[k] for k in found if k not in left_out})
        for rows in spans(
            file.height, file.block_shapes[0][0] * (1 if profile.get("tiled") else 64)
        ):
            window, some = (rows, (0, file.width)), np.s_[:, rows[0] : rows[1]]
            file.write(np.array(_bands(picture, np.asarray(picture.pixels))[some]), window=window)
            if picture.missing is not None:
                file.write_mask(~np.asarray(_bands(picture, picture.missing)[some]).any(0), window)
    lost: dict[str, Any] = {"EXIF": picture.exif, "XMP": picture.xmp}
    lost["the display table"] = scene.palette and is_alike and not keeps_palette
    return [name for name, found in lost.items() if found]


def write(path: Path, pictures: list[Picture]) -> list[str]:
    """Write each picture as a data set of one file, and name what GDAL leaves out."""
    return [name for picture in pictures for name in _write(path, picture)]
