"""What the estimators that deblur and inpaint share."""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sktframe._core.images import to_float, typical_values
from sktframe._core.tiles import SURVEY_PIXELS, Place, Survey, tile_regions
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import ARRAY, AUTO, FINITE, NONE, one_of, real
from sktframe.estimators import risk
from sktframe.estimators.base import ImageEstimator
from sktframe.estimators.layout import Batch, Layout
from sktframe.estimators.tiler import Tiler
from sktframe.noise.blocks import sample_blocks
from sktframe.noise.measure import estimate_noise, is_measurable
from sktframe.noise.models import GaussianNoise, overall_sigma
from sktframe.noise.scaling import Scaling
from sktframe.psf.grid import checked_psf, refuse_oversized, trimmed
from sktframe.solvers.degradation import Degradation
from sktframe.solvers.fidelity import Fidelity

_HALO = {2: 32, 3: 12}  # Beyond the PSF's size. A tile's edge is an unknown boundary.
_SAMPLE_PIXELS = 1 << 16
_NO_DATA = (
    "Every pixel of an image, or of one of its channels, is missing, so there is nothing to fill "
    "from: check the NaNs or the mask."
)


def _cover_all_channels(windows: list[Array]) -> bool:
    return all(any(not np.isnan(w[c]).all() for w in windows) for c in range(len(windows[0])))


@dataclass(frozen=True)
class Scalings:
    """Everything measured on one whole image that restoring any part of it needs."""

    separate: Scaling
    joint: Scaling
    has_data: bool  # False only where the survey of a lazy image fell into holes.
    iterations: list[int] = field(default_factory=list)  # Solvers that stop early add theirs.

    @property
    def is_blank(self) -> bool:
        """Whether the image looked constant or empty."""
        return len(self.separate.mixing) == 0 or not self.has_data


class Restorer(ImageEstimator[Scalings, GaussianNoise]):
    """Base of the restorers. A subclass solves for one component on the degradation's grid."""

    psf: Any
    alpha: float
    sigma: Any
    boundary: str

    _rules = {
        **ImageEstimator._rules,
        "psf": ARRAY | NONE,
        "alpha": real(1e-6, 1e6),
        "sigma": AUTO | real(0),
        "boundary": one_of("unknown", "periodic"),
    }
    _fitted = {**ImageEstimator._fitted, "psf_": FINITE}
    _fills_holes = True
    _tile_pixels = 3 << 19

    @abstractmethod
    def _solve(self, fidelity: Fidelity, state: Scalings, index: int) -> Array:
        """Return the scene behind component ``index``."""

    @abstractmethod
    def _fit_filters(self, batch: Batch) -> None:
        """Set ``filters_`` and the attributes that go with it."""

    def _mixes_channels(self) -> bool:
        return True

    def _fit(self, batch: Batch) -> dict[int, Scalings]:
        ndim = Layout.of(self).spatial_ndim
        self.psf_ = np.ones((1,) * ndim) if self.psf is None else checked_psf(self.psf, ndim)
        Tiler(self).check_shapes(batch)
        self._refuse_infinity(batch)
        sigmas, small = [], []
        for survey in self._surveys(batch):
            if not is_measurable(survey.windows):
                small.append(survey)
            elif isinstance(self.sigma, str):
                sigmas.append(overall_sigma(self._own_noise(survey).sigma))
        if isinstance(self.sigma, str):
            self.sigma_ = float(
                np.mean(sigmas or estimate_noise(Survey.pooled(small).windows).sigma)
            )
        else:
            self.sigma_ = float(self.sigma)
        self._fit_filters(batch)
        return {}

    def _kernel(self) -> Array | None:
        kernel = trimmed(self.psf_)
        return kernel if kernel.size > 1 else None

    def _check_shape(self, shape: Shape) -> None:
        if len(shape) != self.psf_.ndim:
            raise ValueError(f"This was not fitted with spatial_ndim={len(shape)}: fit again.")
        refuse_oversized(trimmed(self.psf_), shape)

    def _survey(self, image: Array) -> Survey:
        survey = Survey.of(image)
        for channel, plane in enumerate(image):
            if all(np.isnan(window[channel]).all() for window in survey.windows):
                window, place = self._first_with_data(image, plane)
                survey = Survey([*survey.windows, window], [*survey.places, place])
        return survey

    @staticmethod
    def _first_with_data(image: Array, plane: Array) -> tuple[Array, Place]:
        for tile in tile_regions(plane.shape, SURVEY_PIXELS):
            place = Place.of(tile, plane.shape)
            if not np.isnan(Survey.of(place.cut(plane)[None]).windows[0]).all():
                return Survey.of(place.cut(image)).windows[0], place
        raise ValueError(_NO_DATA)

    def _measure(self, survey: Survey) -> Scalings:
        windows = survey.windows
        centres = typical_values(windows)
        measured = isinstance(self.sigma, str) and is_measurable(windows)
        if measured:
            sigmas = estimate_noise(windows).sigma
        else:
            sigmas = np.full(len(centres), self.sigma_ if self.sigma == "auto" else self.sigma)
        joint = separate = Scaling.separate(windows, centres, sigmas)
        if len(centres) > 1 and self._mixes_channels():
            joint = separate.joint(windows, sample_blocks(windows, centres), measured)
        if measured and (kernel := self._kernel()) is not None:
            is_shared, separate = joint is separate, separate.under_blur(windows, kernel)
            joint = separate if is_shared else joint.under_blur(windows, kernel)
        return Scalings(separate, joint, _cover_all_channels(windows))

    def _measure_part(self, part: Survey, blank: Scalings) -> Scalings:
        if _cover_all_channels(part.windows):
            return self._measure(part)
        if not blank.has_data:
            raise ValueError(f"{_NO_DATA} If only a part is, make the chunks larger than it.")
        return blank

    def _restore(self, values: Array, state: Scalings, place: Place) -> Array:
        return self._run(values, state, periodic=place.is_whole and self._wraps(), reblur=False)

    def _run(self, values: Array, state: Scalings, periodic: bool, reblur: bool) -> Array:
        """Return the restored pixels or, with ``reblur``, the data that they predict."""
        missing = np.isnan(values)
        scaling = state.joint if (missing == missing[0]).all() else state.separate
        change = scaling.forward(values)
        for index, plane in enumerate(change):
            operator = Degradation(self._kernel(), np.isnan(plane), periodic)
            scene = self._solve(Fidelity(operator, plane, scaling.noise[index]), state, index)
            scene = operator.convolve(scene) if reblur else scene
            plane[...] = scene[operator.region] - np.nan_to_num(plane)
        restored = scaling.backward(values, change)
        if self._kernel() is None and not scaling.noise.any():
            np.copyto(restored, values, where=~missing)  # Exactly, not just to rounding.
        return restored

    def _samples(self, survey: Survey, pixels: int = _SAMPLE_PIXELS) -> list[Fidelity]:
        """Return a small problem from the middle of an image, or none if that is constant."""
        middle = to_float(survey.windows[len(survey.windows) // 2])
        tiles = tile_regions(middle.shape[1:], pixels)
        scaling = self._measure(survey).separate
        planes = scaling.forward(middle[(slice(None), *tiles[len(tiles) // 2])])[:1]
        return [
            Fidelity(Degradation(self._kernel(), np.isnan(plane), False), plane, scaling.noise[0])
            for plane in planes
        ]

    def _halo(self, state: Scalings | None) -> Shape:
        return tuple(size + _HALO[self.psf_.ndim] for size in trimmed(self.psf_).shape)

    def _wraps(self) -> bool:
        return self.boundary == "periodic"

    def _own_noise(self, survey: Survey) -> GaussianNoise:
        windows = survey.windows
        sigmas = estimate_noise(windows).sigma
        if (kernel := self._kernel()) is not None:
            scaling = Scaling.separate(windows, typical_values(windows), sigmas)
            found = scaling.under_blur(windows, kernel).noise @ scaling.mixing * scaling.ranges
            sigmas = np.maximum(sigmas, found)
        return GaussianNoise(sigmas)

    def _blind_score(self, survey: Survey, noise: GaussianNoise) -> float:
        state = self._measure(survey)

        # A search cuts one image into bands, which are not periodic even if the image is.
        def predict(values: Array, place: Place) -> Array:
            return self._run(values, state, periodic=False, reblur=True)

        return risk.restoration_score(survey, predict, noise, self._kernel())
