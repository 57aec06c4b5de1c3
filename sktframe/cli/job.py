"""What a request applies to each of its files: an estimator, a mask and a view of the axes."""

import copy
import secrets
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import numpy as np

from sktframe.cli.axes import channel_axis_of, check_channels
from sktframe.cli.batches import expanded
from sktframe.cli.cluster import Cluster
from sktframe.cli.images import AxisOptions, Images
from sktframe.cli.messages import UsageError, describe, say
from sktframe.cli.methods import build_estimator, idle_options
from sktframe.cli.overlays import Overlay
from sktframe.estimators._base.estimator import ImageEstimator
from sktframe.estimators.registry import TASKS
from sktframe.exceptions import warn
from sktframe.io import roles
from sktframe.io.picture import Picture, stacked
from sktframe.io.selection import file_of
from sktframe.io.values import checked_dtype
from sktframe.noise.spec import MOSAIC
from sktframe.noise.speckle import SCALES


class Job:
    """A request, with its options checked and the files that they name read."""

    def __init__(self, request: Namespace) -> None:
        self.request, self.token = request, secrets.token_hex()
        self._estimators: dict[bool, ImageEstimator] = {}
        self.sigma_map: Overlay | None = None
        self.cluster: Cluster | None = None
        self.first = self._checked_estimator()
        try:
            self.dtype = checked_dtype(getattr(request, "dtype", "keep"))
        except ValueError as error:
            raise UsageError(describe(error)) from error
        for message in idle_options(request, self.first):
            say(f"sktframe: warning: {message}")
        self.mask = Overlay.mask(request.mask) if request.mask else None
        if self.mask and not self.mask.picture.pixels.any():
            say(f"sktframe: warning: --mask {request.mask} is all zero, so it marks no pixel.")
        self.inputs = expanded(request.inputs)

    def _checked_estimator(self) -> ImageEstimator:
        parameters = self.request.parameters
        try:
            if isinstance(path := parameters.get("sigma"), Path):
                self.sigma_map = Overlay.sigma(path)
                parameters["sigma"] = self.sigma_map.picture.pixels
            return self.estimator(bool(self.request.volume))
        except (ValueError, TypeError) as error:
            if self.request.volume is None:
                with suppress(ValueError, TypeError):  # The files may say that they are volumes.
                    return self.estimator(True)
            if isinstance(error.__cause__, OSError):
                raise
            raise UsageError(describe(error)) from error

    @property
    def fills_nodata(self) -> bool:
        """Whether the file's own missing pixels are filled in."""
        return self.request.command == "inpaint" and self.mask is None

    @property
    def has_dates_within(self) -> bool:
        """Whether the pages or bands of a file are dates."""
        return self.request.dates and len(self.inputs) == 1

    def estimator(self, volume: bool) -> ImageEstimator:
        """Return the one estimator for volumes, or that for pictures."""
        if volume not in self._estimators:
            self._estimators[volume] = build_estimator(self.request, volume)
        return self._estimators[volume]

    def estimator_for(self, images: Images) -> ImageEstimator:
        """Return an estimator that knows what a file says of its pixels."""
        estimator, picture = copy.copy(self.estimator(images.is_volume)), images.picture
        if self.sigma_map:
            estimator.sigma = self.sigma_map.on(picture)
        if self.request.command == "denoise":
            estimator.time_axis = 1 if images.is_series else None
        if getattr(estimator, "scale", None) == "auto" and picture.unit.lower() in SCALES:
            estimator.scale = picture.unit.lower()
        if noise := self.mosaic_noise(images):
            estimator.noise = noise
        return estimator

    def mosaic_noise(self, images: Images) -> str | None:
        """Return the ``noise`` that a file's mosaic calls for, or refuse if none can obey it."""
        if not images.picture.mosaic or self.request.channel_axis is not None:
            return None
        estimator = self.estimator(images.is_volume)
        is_denoiser = type(estimator).__name__ in TASKS["denoise"].methods.values()
        if not is_denoiser or images.is_volume or np.ndim(estimator.sigma):
            raise ValueError(
                "By its header it is a colour mosaic, whose colours would be mixed. Only denoise "
                "keeps them apart, on pictures and with one --sigma or none: or develop it first."
            )
        is_open = isinstance(estimator.noise, str) and not estimator.noise.startswith(MOSAIC)
        if is_open and images.picture.mosaic == 2:  # Wider cells are found from the pixels.
            return f"{MOSAIC}+{estimator.noise}".removesuffix("+auto")
        return None

    def check_mask(self, source: Path) -> None:
        """Refuse an input that is its own mask."""
        if self.mask and self.mask.path.resolve() in (source.resolve(), file_of(source).resolve()):
            raise ValueError(
                "It is its own --mask, which marks all pixels that are not zero: name another file "
                "or plane, or pass --nodata 0 to mark the zeros."
            )

    def joined(self, pictures: list[Picture]) -> list[Picture]:
        """Return separately stored pages as one picture, if depth, time or a mask span them."""
        is_spanned = self.mask is not None and self.mask.picture.pixels.ndim > 2
        is_wanted = self.request.volume or self.request.time or self.has_dates_within or is_spanned
        return [stack] if is_wanted and (stack := stacked(pictures)) else pictures

    def images(self, pictures: list[Picture]) -> list[Images | None]:
        """Return each picture's images; None for a bilevel mask beside them, which is copied."""
        if all(picture.pixels.dtype == bool for picture in pictures):
            raise ValueError(
                "It is bilevel, not a continuous-tone image, so there is nothing to restore."
            )
        if pictures[0].role == roles.LABELS:
            raise ValueError(
                "By its intent code it is a label volume, whose numbers are names and cannot be "
                "averaged: restore the image that it labels, or clear the code if that is wrong."
            )
        if pictures[0].doubt:
            warn(pictures[0].doubt)
        return [None if p.pixels.dtype == bool else self._images(p) for p in pictures]

    def _takes_volume(self, picture: Picture) -> bool:
        """Say whether the options suit a volume, and not just each of its slices."""
        try:
            kernel = getattr(self.estimator(True), "psf", None)
        except (ValueError, TypeError):
            return False
        n_channels = picture.size_of("C") * picture.size_of("S")
        is_for_channels = np.ndim(kernel) == 3 and 1 < len(kernel) == n_channels  # type: ignore[arg-type]
        has_flat_map = self.sigma_map is not None and self.sigma_map.picture.pixels.ndim < 3
        return not (has_flat_map or (is_for_channels and Path(self.request.psf).is_file()))

    def _images(self, picture: Picture) -> Images:
        request = self.request
        is_plain, n_frames = request.channel_axis is None, picture.size_of("T")
        channel_axis, keeps_depth = channel_axis_of(picture, request.channel_axis)
        is_volume = picture.is_volume and keeps_depth and not request.dates
        if (
            request.time
            and sum(picture.size_of(a) > 1 for a in picture.axes if a not in "YXSC") < 2
        ):
            is_volume = False  # The only pages are time.
        if is_volume and picture.source == "TIFF" and request.volume is None:
            is_volume = self._takes_volume(picture)
        is_depth = request.volume and "Z" not in picture.axes
        is_series = (
            n_frames > 1 and is_plain and not is_depth if request.time is None else request.time
        )
        options = AxisOptions(
            volume=is_volume if request.volume is None else request.volume,
            time="--dates" if self.has_dates_within else "--time" if is_series else None,
            channel_axis=channel_axis,
            nodata=request.nodata,
            mask=self.mask.on(picture) if self.mask else None,
            fill_nodata=self.fills_nodata,
            fill_alpha=request.command == "inpaint" and self.mask is not None,
        )
        images = Images(picture, options)
        has_channels = bool({*"SC"} & {*picture.axes})
        is_guessed = request.volume is None and not (options.volume or options.time or has_channels)
        check_channels(picture, request, is_guessed)
        return images
