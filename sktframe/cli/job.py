"""What a request applies to each of its files: an estimator, a mask and a view of the axes."""

from argparse import Namespace
from contextlib import suppress

from sktframe._core.typing import Array
from sktframe.cli.arrays import naming, read_array
from sktframe.cli.batches import expanded
from sktframe.cli.images import AxisOptions, Images
from sktframe.cli.messages import UsageError, say
from sktframe.cli.methods import build_estimator, idle_options
from sktframe.estimators._base.estimator import Estimator
from sktframe.estimators._run.misreading import channel_advice
from sktframe.exceptions import warn
from sktframe.io.picture import Picture, stacked


class Job:
    """A request, with its options checked and the files that they name read."""

    def __init__(self, request: Namespace) -> None:
        self.request = request
        self._estimators: dict[bool, Estimator] = {}
        self.first = self._checked_estimator()
        for message in idle_options(request, self.first):
            say(f"sktframe: warning: {message}")
        self.mask: Array | None = None
        if request.mask:
            with naming("--mask", request.mask):
                self.mask = read_array(request.mask)
            if not self.mask.any():
                say(f"sktframe: warning: --mask {request.mask} is all zero, so it marks no pixel.")
        self.inputs = expanded(request.inputs)

    def _checked_estimator(self) -> Estimator:
        try:
            return self.estimator(bool(self.request.volume))
        except ValueError as error:
            if self.request.volume is None:
                with suppress(ValueError):  # The files may say that they are volumes.
                    return self.estimator(True)
            if isinstance(error.__cause__, OSError):
                raise
            raise UsageError(*error.args) from error

    @property
    def fills_nodata(self) -> bool:
        """Whether the file's own missing pixels are filled in."""
        return self.request.command == "inpaint" and self.mask is None

    @property
    def has_dates_within(self) -> bool:
        """Whether the pages or bands of a file are dates."""
        return self.request.dates and len(self.inputs) == 1

    def estimator(self, volume: bool) -> Estimator:
        """Return the one estimator for volumes, or that for pictures."""
        if volume not in self._estimators:
            self._estimators[volume] = build_estimator(self.request, volume)
        return self._estimators[volume]

    def joined(self, pictures: list[Picture]) -> list[Picture]:
        """Return separately stored pages as one picture, if depth, time or a mask span them."""
        is_spanned = self.mask is not None and self.mask.ndim > 2
        is_wanted = self.request.volume or self.request.time or self.has_dates_within or is_spanned
        return [stack] if is_wanted and (stack := stacked(pictures)) else pictures

    def images(self, pictures: list[Picture]) -> list[Images | None]:
        """Return each picture's images; None for a bilevel mask beside them, which is copied."""
        if all(picture.pixels.dtype == bool for picture in pictures):
            raise ValueError(
                "It is bilevel, not a continuous-tone image, so there is nothing to restore."
            )
        return [None if p.pixels.dtype == bool else self._images(p) for p in pictures]

    def _images(self, picture: Picture) -> Images:
        request = self.request
        is_plain, n_frames = request.channel_axis is None, picture.size_of("T")
        is_volume = picture.is_volume and is_plain and not request.dates
        if (
            request.time
            and sum(picture.size_of(a) > 1 for a in picture.axes if a not in "YXSC") < 2
        ):
            is_volume = False  # The only pages are time.
        is_depth = request.volume and "Z" not in picture.axes
        is_series = (
            n_frames > 1 and is_plain and not is_depth if request.time is None else request.time
        )
        options = AxisOptions(
            volume=is_volume if request.volume is None else request.volume,
            time="--dates" if self.has_dates_within else "--time" if is_series else None,
            channel_axis=request.channel_axis,
            nodata=request.nodata,
            mask=self.mask,
            fill_nodata=self.fills_nodata,
        )
        images = Images(picture, options)
        has_channels = bool({*"SC"} & {*picture.axes})
        is_guessed = request.volume is None and not (options.volume or options.time or has_channels)
        is_in_doubt = picture.pixels.ndim == 3 and (is_guessed or request.channel_axis is not None)
        if is_in_doubt and (advice := channel_advice(picture.pixels.shape, request.channel_axis)):
            warn(advice)
        return images
