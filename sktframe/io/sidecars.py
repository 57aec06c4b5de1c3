"""The small files that GIS programs keep beside a picture."""

from pathlib import Path
from xml.etree import ElementTree

_PICTURES = {".tif", ".tiff", ".png", ".jpg", ".jpeg"}


def _existing(path: Path, endings: tuple[str, ...], suffixes: tuple[str, ...] = ()) -> list[Path]:
    """Return the files that add an ending to the name, or have another suffix, in either case."""
    cases = str.lower, str.upper
    names = [path.with_name(path.name + case(ending)) for ending in endings for case in cases]
    names += [path.with_suffix(case(suffix)) for suffix in suffixes for case in cases]
    return [name for name in names if name.is_file()]


def _world_suffixes(path: Path) -> tuple[str, ...]:
    return (path.suffix[:2] + path.suffix[-1] + "w", path.suffix + "w") if path.suffix else ()


def world_files(path: Path) -> list[Path]:
    """Return the files that give a picture's affine map, in the order in which GDAL tries them."""
    return _existing(path, (), (*_world_suffixes(path), ".wld"))


def for_gdal(path: Path) -> list[Path]:
    """Return the files that place a picture, scale it or mark its holes."""
    return world_files(path) + _existing(path, (".aux.xml", ".msk"), (".tab", ".rpb"))


def overviews(path: Path) -> list[Path]:
    """Return the files that hold reduced copies."""
    return _existing(path, (".ovr", ".ovr.aux.xml", ".msk.ovr", ".aux", ".rrd"))


def stale(path: Path) -> list[Path]:
    """Return the files that would describe other pixels once ``path`` is written."""
    own = overviews(path) + _existing(path, (".aux.xml", ".msk"), _world_suffixes(path))
    # These belong to every picture of the same stem, which may be the input.
    is_shared = _existing(path, (), tuple(_PICTURES - {path.suffix.lower()}))
    is_own = path.suffix.lower() in _PICTURES and not is_shared
    return own + (_existing(path, (), (".wld", ".rrd")) if is_own else [])


def placing(path: Path) -> dict[str, bytes]:
    """Return what places a PNG or JPEG file, without the statistics of its pixels."""
    found = {"world": files[0].read_bytes()} if (files := world_files(path)) else {}
    for file in _existing(path, (".aux.xml",)):
        root = ElementTree.parse(file).getroot()
        if places := [part for part in root if part.tag in ("SRS", "GeoTransform", "GCPList")]:
            root[:] = places
            found["auxiliary"] = ElementTree.tostring(root)
    return found


def place(path: Path, found: dict[str, bytes]) -> None:
    """Write what `placing` returned beside another picture."""
    names = {"world": path.stem + _world_suffixes(path)[0], "auxiliary": f"{path.name}.aux.xml"}
    for kind, content in found.items():
        path.with_name(names[kind]).write_bytes(content)
