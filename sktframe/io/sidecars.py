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


def _auxiliary(path: Path) -> list[ElementTree.Element]:
    """Return what a picture's ``.aux.xml`` file says, without the statistics of its pixels."""
    roots = [ElementTree.parse(file).getroot() for file in _existing(path, (".aux.xml",))[:1]]
    for parent in reversed([element for root in roots for element in root.iter()]):
        parent[:] = [
            part
            for part in parent
            if part.tag != "Histograms"
            and not part.get("key", "").startswith("STATISTICS_")
            and (len(part) or part.tag not in ("Metadata", "PAMRasterBand"))
        ]
    return [root for root in roots if len(root)]


def _cameras(path: Path) -> list[Path]:
    """Return the files that place a picture by a camera model or by control points."""
    models = (path.with_name(path.stem + ending) for ending in ("_rpc.txt", "_RPC.TXT"))
    return [*filter(Path.is_file, models), *_existing(path, (), (".tab", ".rpb"))]


def for_gdal(path: Path) -> bool:
    """Say whether a sidecar places a picture, scales it or marks its holes."""
    return any((world_files(path), _cameras(path), _existing(path, (".msk",)), _auxiliary(path)))


def overviews(path: Path) -> list[Path]:
    """Return the files that hold reduced copies."""
    return _existing(path, (".ovr", ".ovr.aux.xml", ".msk.ovr", ".aux", ".rrd"))


def stale(path: Path) -> list[Path]:
    """Return the files that would describe other pixels once ``path`` is written."""
    named_by_stem = world_files(path) + _cameras(path) + _existing(path, (), (".rrd",))
    # These may serve another picture of the same stem, such as the input.
    others = _existing(path, (), tuple(_PICTURES - {path.suffix.lower()}))
    shared = {file for other in others for file in world_files(other) + _cameras(other)}
    shared |= set(_existing(path, (), (".rrd",)) if others else ())
    own = set(named_by_stem) - shared if path.suffix.lower() in _PICTURES else set()
    return [*overviews(path), *_existing(path, (".aux.xml", ".msk")), *own]


def placing(path: Path) -> dict[str, bytes]:
    """Return the sidecars that place and describe a PNG or JPEG file."""
    found = {"world": files[0].read_bytes()} if (files := world_files(path)) else {}
    roots = _auxiliary(path)
    return found | ({"auxiliary": ElementTree.tostring(roots[0])} if roots else {})


def place(path: Path, found: dict[str, bytes]) -> None:
    """Write what `placing` returned beside another picture."""
    names = {"world": path.stem + _world_suffixes(path)[0], "auxiliary": f"{path.name}.aux.xml"}
    for kind, content in found.items():
        path.with_name(names[kind]).write_bytes(content)
