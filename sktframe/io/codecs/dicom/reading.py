"""Frames of DICOM files, sorted into volumes and series."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sktframe._core.typing import Array
from sktframe.io.calibration import calibrated
from sktframe.io.picture import Picture, PictureError
from sktframe.io.scenes import Scenes, checked_shape, from_planes
from sktframe.io.voxels import Voxels

NATIVE = "DICOM frames"
_UNEVEN = 0.02  # Steps that differ by this share give no one spacing.
# In which functional group an enhanced file keeps each attribute.
_GROUPS = {
    "ImagePositionPatient": "PlanePositionSequence",
    "ImageOrientationPatient": "PlaneOrientationSequence",
    "PixelSpacing": "PixelMeasuresSequence",
    "RescaleSlope": "PixelValueTransformationSequence",
    "RescaleIntercept": "PixelValueTransformationSequence",
}


def is_dicom(head: bytes) -> bool:
    """Say whether a file starts as the standard asks."""
    return head[128:132] == b"DICM"


def starts_as_dicom(path: Path) -> bool:
    """Say whether a file is DICOM, whatever its name. Scanners often give theirs no suffix."""
    with open(path, "rb") as file:
        return is_dicom(file.read(132))


def files_in(folder: Path) -> Iterator[Path]:
    """Yield a folder's DICOM files, whatever their names."""
    for path in sorted(folder.iterdir()):
        is_shown = path.is_file() and path.name[0] != "."
        if is_shown and (path.suffix.lower() == ".dcm" or starts_as_dicom(path)):
            yield path


class Frame(NamedTuple):
    """One plane of a file."""

    path: Path
    header: Any
    number: int

    def holder(self, keyword: str) -> Any:
        """Return the data set in which this frame's value of an attribute stands."""
        own = self.header.get("PerFrameFunctionalGroupsSequence") or []
        shared = self.header.get("SharedFunctionalGroupsSequence") or []
        groups = [*own[self.number : self.number + 1], *shared]
        items = (item for group in groups for item in group.get(_GROUPS[keyword], ()))
        return next((item for item in items if keyword in item), self.header)

    def numbers(self, keyword: str) -> Array:
        """Return an attribute, which is empty if the frame has none."""
        value = self.holder(keyword).get(keyword)
        return np.array([] if value is None else value, float, ndmin=1)

    @property
    def scale(self) -> tuple[float, float]:
        """Its slope and its intercept."""
        slope, intercept = self.numbers("RescaleSlope"), self.numbers("RescaleIntercept")
        return float(slope.sum() or 1), float(intercept.sum())

    @property
    def place(self) -> Array | None:
        """The directions of its rows and columns, their normal, and its corner; in millimetres."""
        ways, corner = map(self.numbers, ("ImageOrientationPatient", "ImagePositionPatient"))
        if ways.size != 6 or corner.size != 3:
            return None
        normal = np.cross(ways[:3], ways[3:])
        if "PerFrameFunctionalGroupsSequence" not in self.header and self.number:
            offsets = self.header.get("GridFrameOffsetVector")  # As in a dose.
            corner = corner + normal * (offsets[self.number] - offsets[0] if offsets else 0)
        return np.array([ways[:3], ways[3:], normal, corner])

    def stored(self) -> Array:
        """Decode it. Colour comes as RGB."""
        from pydicom import dcmread, pixels

        try:
            if int(self.header.get("NumberOfFrames") or 1) > 1:
                plane = pixels.pixel_array(self.path, index=self.number)
            else:
                plane = dcmread(self.path).pixel_array
        except (NotImplementedError, RuntimeError) as error:
            syntax = self.header.file_meta.TransferSyntaxUID.name
            raise PictureError(
                f"{self.path.name} is damaged, or its {syntax} is not supported."
            ) from error
        except (ValueError, AttributeError) as error:
            raise PictureError(f"It is truncated or damaged: {self.path.name}: {error}") from error
        is_indexed = self.header.PhotometricInterpretation == "PALETTE COLOR"
        return pixels.apply_color_lut(plane, self.header)[..., :3] if is_indexed else plane


def _arranged(frames: list[Frame]) -> tuple[list[Frame], dict[str, int], Array | None]:
    """Return the frames in the order of their pages, those axes, and the step between slices."""
    frames = sorted(
        frames, key=lambda own: (int(own.header.get("InstanceNumber") or 0), own.number)
    )
    header, places = frames[0].header, [frame.place for frame in frames]
    slices = defaultdict(list)
    for frame, place in zip(frames, places, strict=True):
        slices[0 if place is None else round(float(place[2] @ place[3]), 2)].append(frame)
    stacks = [slices[depth] for depth in sorted(slices)]
    if len(stacks) == 1:
        is_movie = "FrameTime" in header or "FrameTimeVector" in header
        axis = "T" if is_movie else "Z" if "SliceVector" in header else "Q"
        return frames, {axis: len(frames)}, None
    if len({len(stack) for stack in stacks}) > 1:
        return [frame for stack in stacks for frame in stack], {"Q": len(frames)}, None
    steps = np.diff([np.asarray(stack[0].place)[3] for stack in stacks], axis=0)
    is_even = np.ptp(steps, axis=0).max() <= _UNEVEN * np.linalg.norm(steps[0])
    # Repeats may be echoes or directions as well as times, so they are restored apart.
    ordered = [frame for repeat in zip(*stacks, strict=True) for frame in repeat]
    return ordered, {"Q": len(stacks[0]), "Z": len(stacks)}, steps.mean(axis=0) if is_even else None


def _voxels(first: Frame, step: Array | None, shape: tuple[int, ...]) -> Voxels | None:
    if (place := first.place) is None or (sizes := first.numbers("PixelSpacing")).size != 2:
        return None
    columns = place[0] * sizes[1], place[1] * sizes[0], place[2] if step is None else step, place[3]
    # DICOM's x and y point left and back, and NIfTI's right and forward.
    affine = np.vstack([np.transpose(columns) * [[-1], [-1], [1]], [0, 0, 0, 1]])
    return Voxels(shape[::-1], affine)


def _picture(frames: list[Frame], among: int) -> Picture:
    frames, pages, step = _arranged(frames)
    first, header = frames[0], frames[0].header
    checked_shape("QYX", (len(frames), header.Rows, header.Columns), np.uint8)
    sample, varies = first.stored(), len({frame.scale for frame in frames}) > 1
    padding = header.get("PixelPaddingValue")

    def plane(at: dict[str, int], rows: slice, columns: slice) -> Array:
        frame = frames[np.ravel_multi_index([at[axis] for axis in pages], tuple(pages.values()))]
        stored = frame.stored()[rows, columns]
        return stored * frame.scale[0] + frame.scale[1] if varies else stored

    sizes = pages | dict(zip("YXS", sample.shape, strict=False))
    pixels, axes = from_planes(plane, sizes, np.float32 if varies else sample.dtype, among)
    steps = {a: (size, "mm") for a, size in zip("YX", first.numbers("PixelSpacing"), strict=False)}
    steps["T"] = header.get("FrameTime"), "ms"
    if step is not None or "SliceVector" in header:
        steps["Z"] = (
            header.get("SpacingBetweenSlices") if step is None else np.linalg.norm(step),
            "mm",
        )
    is_uneven = "Z" in axes and "Z" not in steps
    is_inverted = header.PhotometricInterpretation == "MONOCHROME1"
    is_placed = "S" not in axes and (step is not None or axes == "YX")
    return Picture(
        pixels,
        axes,
        "rgb" if "S" in axes else "inverted" if is_inverted else "grey",
        is_volume="Z" in axes and not is_uneven,
        scale=(1.0, 0.0) if varies else first.scale,
        nodata=padding if isinstance(padding, int) and not varies else None,
        voxels=_voxels(first, step, pixels.shape) if is_placed else None,
        native={NATIVE: frames},
        doubt="Its slices are unevenly spaced, or some are missing, so it is no volume."
        * is_uneven,
        **calibrated(axes, steps, (), "the DICOM header"),
    )


def scenes(path: Path, resources: ExitStack) -> Scenes:
    """List a file's frames as one image, or a folder's by series, size and orientation."""
    from pydicom import dcmread
    from pydicom.errors import InvalidDicomError

    groups: dict[Any, list[Frame]] = defaultdict(list)
    for file in files_in(path) if path.is_dir() else [path]:
        try:
            header = dcmread(file, stop_before_pixels=True)
        except InvalidDicomError as error:
            raise PictureError(
                f"It is truncated or damaged: {file.name} is no DICOM file."
            ) from error
        if "Rows" not in header:  # A report or an index, unless it was cut short.
            if "Image Storage" in header.file_meta.MediaStorageSOPClassUID.name:
                raise PictureError(f"It is truncated or damaged: {file.name} has no pixels.")
            continue
        count = int(header.get("NumberOfFrames") or 1)
        if not 0 < count <= file.stat().st_size:
            raise PictureError(f"It is damaged: {file.name} claims {count:,} frames.")
        kind = [
            str(header.get(name))
            for name in (
                "SeriesInstanceUID",
                "Rows",
                "Columns",
                "BitsAllocated",
                "PixelRepresentation",
                "PhotometricInterpretation",
            )
        ]
        ways = (Frame(file, header, 0).numbers("ImageOrientationPatient").round(2) + 0).tolist()
        groups[*kind, *ways, file if count > 1 else None] += [
            Frame(file, header, n) for n in range(count)
        ]
    return [
        (str(frames[0].header.get("SeriesDescription") or number), partial(_picture, frames))
        for number, frames in enumerate(groups.values())
    ]
