"""The arrays of xarray, astropy and Pillow: taking their pixels out, and labelling results."""

import sys
from typing import Any

import numpy as np

# The entries of an xarray encoding that hold for new values: links to other variables, chunks and
# lossless compression. A stored type, packing or fill value would round or wrap them on writing.
_LASTING_ENCODING = frozenset({
    "coordinates", "grid_mapping", "bounds", "cell_measures", "formula_terms", "geometry",
    "chunks", "chunksizes", "preferred_chunks", "shards",
    "zlib", "complevel", "shuffle", "fletcher32",
})  # fmt: skip
# Attributes that are in the packed units of a file, or describe the old values.
_STALE_ATTRIBUTES = frozenset({"valid_range", "valid_min", "valid_max", "actual_range"})


def _is_a(data: Any, module: str, name: str) -> bool:
    """Test for a class without importing it: it has no instances until someone else has."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def unwrapped(data: Any) -> Any:
    """Return the plain, masked or Dask array in a container, and anything else as it is."""
    if _is_a(data, "xarray", "DataArray"):
        return unwrapped(data.data)
    if _is_a(data, "PIL.Image", "Image") and data.mode in ("P", "PA"):  # Indices are no brightness.
        return np.asarray(data.convert("RGBA" if data.has_transparency_data else "RGB"))
    if _is_a(data, "astropy.nddata", "NDData"):
        return _masked(unwrapped(data.data), data.mask)
    if _is_a(data, "astropy.utils.masked", "Masked"):
        return _masked(np.asarray(data.unmasked), data.mask)
    if _is_a(data, "dask.array", "Array") and _is_a(data._meta, "astropy.utils.masked", "Masked"):
        return data.map_blocks(unwrapped, meta=unwrapped(data._meta))
    return data


def _masked(values: Any, mask: Any) -> Any:
    """Add a mask, which may be one flag for all, or integers that are nonzero for bad pixels."""
    if mask is None:
        return values
    missing = np.broadcast_to(mask, values.shape) != 0
    if _is_a(values, "dask.array", "Array"):
        import dask.array as da

        return da.ma.masked_array(values, missing)
    return np.ma.MaskedArray(values, np.asarray(missing))


def labelled_like(given: Any, result: Any) -> Any:
    """Give a result, or each of a list of them, the labels of the DataArray that it came from."""
    if isinstance(result, list):
        return [labelled_like(*pair) for pair in zip(given, result, strict=True)]
    if not _is_a(given, "xarray", "DataArray"):
        return result
    labelled = given.copy(deep=False, data=result)
    labelled.encoding = {k: v for k, v in given.encoding.items() if k in _LASTING_ENCODING}
    labelled.attrs = {k: v for k, v in given.attrs.items() if k not in _STALE_ATTRIBUTES}
    return labelled


def laid_over(values: Any, image: Any, name: str) -> Any:
    """Return values for an image's pixels in its order, by their names if both are DataArrays."""
    if _is_a(values, "PIL.Image", "Image"):
        return np.asarray(values)  # Here the indices count.
    if not (_is_a(values, "xarray", "DataArray") and _is_a(image, "xarray", "DataArray")):
        return values
    if not set(values.dims) <= set(image.dims):
        if set(values.dims) & set(image.dims):
            raise ValueError(f"{name} has the dims {values.dims}, but the image has {image.dims}.")
        return values  # The names tell nothing.
    for dim in set(values.indexes) & set(image.indexes) & set(values.dims):
        own, wanted = values.indexes[dim], image.indexes[dim]
        if not own.equals(wanted) and own.is_unique and wanted.isin(own).all():
            values = values.sel({dim: wanted})
    lacking = [dim for dim in image.dims if dim not in values.dims]
    return values.expand_dims(lacking).transpose(*image.dims)


def check_same_order(values: Any, image: Any, name: str) -> None:
    """Refuse a parameter whose named axes are in another order than the image's."""
    if _is_a(values, "xarray", "DataArray") and _is_a(image, "xarray", "DataArray"):
        order = [dim for dim in image.dims if dim in values.dims]
        if order != [dim for dim in values.dims if dim in order]:
            raise ValueError(
                f"{name} has the dims {values.dims}, but the image has {image.dims}: transpose it."
            )
