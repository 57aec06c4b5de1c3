"""The road that every image travels: split, measure, restore tile by tile, reassemble."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data
from tqdm import tqdm

from sktframe._core.images import as_numbers, evenly_spaced, is_lazy, to_float
from sktframe._core.threads import use_threads
from sktframe._core.tiles import SURVEY_PIXELS, survey, tile_regions, with_halo
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import ANYTHING, BOOLEAN, FINITE, NONE, Rule, each, integer
from sktframe.estimators import lazy
from sktframe.estimators.layout import Batch, Layout
from sktframe.metrics import mean_over_images, psnr
from sktframe.noise.measure import is_measurable, pool

FORMAT = 1  # Of pickles and saved files. Raise it when older code could misread them.
FORMAT_KEY = "_sktframe_format"

# `fit` reads evenly spaced images: as many as hold this many pixels, within these bounds.
_FIT_PIXELS = 1 << 22
FEWEST_FIT_IMAGES, _MOST_FIT_IMAGES = 128, 2048


def check_format(found: int) -> None:
    """Refuse data stored by a newer release."""
    if found > FORMAT:
        raise ValueError(
            f"This estimator was stored in format {found}, but this release of sktframe knows "
            f"formats up to {FORMAT}: upgrade sktframe."
        )


def _takes_tables(estimator: Any) -> bool:
    return estimator.image_shape is not None


class ImageEstimator(TransformerMixin, BaseEstimator, ABC):
    """Base of all estimators.

    A subclass says how to fit, how to measure one image into a *state*, and how to restore any
    part of that image given the state. A state has ``is_blank``: true if the survey found nothing
    to go on, in which case each tile is measured by itself.
    """

    channel_axis: int | None
    image_shape: Shape | None
    n_jobs: int | None
    verbose: bool

    _rules: ClassVar[dict[str, Rule]] = {
        "channel_axis": integer() | NONE,
        "image_shape": each("a tuple of positive sizes or -1", integer(1) | integer(-1, -1)) | NONE,
        "n_jobs": integer(1) | Rule("a negative one", integer(high=-1).accepts) | NONE,
        "verbose": BOOLEAN | integer(0),
    }
    # What a fitted estimator must hold. It may hold more, and all of it is stored.
    _fitted: ClassVar[dict[str, Rule]] = {
        "filters_": FINITE,
        "sigma_": Rule("a noise level", lambda v: isinstance(v, Real) and float(v) >= 0),
        "n_iter_": ANYTHING,
    }
    # For each parameter that some stored format lacks, the value that behaves as that format did.
    _old_values: ClassVar[dict[str, object]] = {}
    _fills_holes: ClassVar[bool] = False
    _tile_pixels: ClassVar[int] = 1 << 22  # Bounds working memory, at the cost of halos.

    @abstractmethod
    def _fit(self, batch: Batch) -> None:
        """Set the fitted attributes."""

    @abstractmethod
    def _measure(self, windows: list[Array]) -> Any:
        """Return the state of an image, from its survey windows."""

    @abstractmethod
    def _restore(self, values: Array, state: Any, is_whole: bool) -> Array:
        """Return a restored image, or part of one, without writing to ``values``."""

    @abstractmethod
    def _halo(self) -> Shape:
        """Return how far around a tile `_restore` looks."""

    @abstractmethod
    def _own_noise(self, windows: list[Array]) -> Any:
        """Estimate the noise, whatever level the parameters claim."""

    @abstractmethod
    def _blind_score(self, windows: list[Array], noise: Any) -> float:
        """Return a stand-in for PSNR that needs no clean image."""

    def _measure_part(self, values: Array, blank: Any) -> Any:
        """Return the state of one tile, given the image's blank one."""
        return self._measure([values])

    def _wraps(self) -> bool:
        """Say whether opposite edges of an image meet."""
        return False

    def _check_shape(self, shape: Shape) -> None:
        """Refuse an image of this spatial shape, if the method cannot take it."""

    def _survey(self, image: Array) -> list[Array]:
        """Return the windows on which an image is measured."""
        return survey(image)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Measure the noise and, where the method has them, learn the filters.

        Parameters
        ----------
        X : array-like, list of arrays or Dask array
            One degraded image or several. NaN and masked entries mean no data.
        y : ignored
            No clean image is needed.

        Returns
        -------
        self
        """
        self._fit_batch(self._read(X, reset=True))
        return self

    def transform(self, X: Any) -> Any:
        """Restore each image.

        Parameters
        ----------
        X : array-like, list of arrays or Dask array
            One degraded image or several, of any size.

        Returns
        -------
        ndarray, list of ndarray or Dask array
            With the layout, shape and units of ``X``. It is float64 for float64 and for 32- and
            64-bit integers, and float32 otherwise.
        """
        check_is_fitted(self)
        return self._transform(self._read(X, reset=False))

    def score(self, X: Any, y: Any = None) -> float:
        """Rate the restoration of ``X``; higher is better.

        Parameters
        ----------
        X : array-like or list of arrays
            Degraded images.
        y : array-like or list of arrays, optional
            The clean images, laid out like ``X``. A 1-D array of labels counts as absent.

        Returns
        -------
        float
            With ``y``, the mean PSNR in dB, as `sktframe.metrics.psnr` defines it. Without, a
            figure from Stein's unbiased risk estimate that ranks settings as PSNR would. It uses
            its own noise estimate, so a search over ``sigma`` is fair.
        """
        check_is_fitted(self)
        batch = self._read(X, reset=False)
        if y is not None and not _are_labels(y, len(X)):
            return mean_over_images(psnr, y, self._transform(batch), batch.layout)
        with use_threads(self.n_jobs):
            known = [score for score in self._blind_scores(batch) if not math.isnan(score)]
        if not known:
            raise ValueError("X has no data to score: every pixel is missing.")
        return float(np.mean(known))

    @available_if(_takes_tables)
    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the input's feature names. Only with ``image_shape``.

        Parameters
        ----------
        input_features : array-like of str, optional
            Must match ``feature_names_in_``, if that is set.

        Returns
        -------
        ndarray of str
        """
        return OneToOneFeatureMixin.get_feature_names_out(self, input_features)

    def _fit_batch(self, batch: Batch) -> None:
        with use_threads(self.n_jobs):
            self._fit(lazy.sampled(batch))

    def _blind_scores(self, batch: Batch) -> Iterator[float]:
        small = []
        for image in batch:
            windows = self._survey(image)
            if is_measurable(windows):
                yield self._blind_score(windows, self._own_noise(windows))
            else:
                small += windows
        if small:
            noise = self._own_noise(pool(small))
            yield from (self._blind_score([image], noise) for image in small)

    def _check_parameters(self) -> None:
        for name, rule in self._rules.items():
            rule.check(name, getattr(self, name))

    def _read(self, X: Any, reset: bool) -> Batch:
        """Check the parameters and ``X``."""
        self._check_parameters()
        if self.image_shape is None:
            batch = Layout.of(self).split(X)
            if reset:
                for name in ("n_features_in_", "feature_names_in_"):
                    self.__dict__.pop(name, None)
            return batch
        table = as_numbers(X)
        if table.ndim == 2:
            named = X if hasattr(X, "columns") else table
            validate_data(self, named, reset=reset, skip_check_array=True)
        return Layout.of(self).split(table)

    def _surveys(self, batch: Batch) -> Iterator[list[Array]]:
        """Yield the windows of each image that `fit` reads."""
        return (self._survey(batch[index]) for index in self._chosen(batch))

    @staticmethod
    def _chosen(batch: Batch) -> list[int]:
        count = int(np.clip(_FIT_PIXELS // batch[0].size, FEWEST_FIT_IMAGES, _MOST_FIT_IMAGES))
        return evenly_spaced(len(batch), lazy.FIT_BLOCKS if batch.is_lazy else count)

    def _refuse_infinity(self, batch: Batch) -> None:
        """Scan what `fit` would otherwise only sample."""
        for array in batch.arrays:
            if array.dtype.kind == "f" and not is_lazy(array):
                for region in tile_regions(array.shape, self._tile_pixels):
                    to_float(array[region])

    def _check_shapes(self, batch: Batch) -> None:
        for image in batch if isinstance(batch.whole, list) else [batch[0]]:
            self._check_shape(image.shape[1:])

    def _transform(
        self, batch: Batch, report: Callable[[Any], object] = lambda state: None,
        tick: Callable[[int], object] | None = None,
    ) -> Any:  # fmt: skip
        """Restore all images. ``report`` gets each one's state, and ``tick`` each tile's size."""
        self._check_shapes(batch)
        if batch.is_lazy:
            return lazy.transform(self, batch)
        result = batch.empty_result(keep_mask=not self._fills_holes)
        n_pixels = sum(array.size for array in batch.arrays)
        with use_threads(self.n_jobs), self._progress(n_pixels, "px") as bar:
            for image, out in zip(batch, result, strict=True):
                state = self._measure(self._survey(image))
                self._restore_tiles(image, state, True, np.ma.getdata(out), tick or bar.update)
                report(state)
        return result.whole

    def _restore_tiles(
        self, image: Array, state: Any, is_whole: bool, out: Array, tick: Callable[[int], object]
    ) -> None:
        tiles = tile_regions(image.shape[1:], max(self._tile_pixels // len(image), 1 << 16))
        for tile in tiles:
            if len(tiles) == 1:
                restored = self._restore_block(image, state, is_whole)
            else:
                block, core = with_halo(image, tile, self._halo(), is_whole and self._wraps())
                restored = self._restore_block(block, state, False)[core]
            out[(slice(None), *tile)] = restored
            tick(restored.size)

    def _restore_block(self, block: Array, state: Any, is_whole: bool) -> Array:
        """Restore raw pixels that are all or part of an image."""
        values = to_float(block)
        if state.is_blank and (not is_whole or values[0].size > SURVEY_PIXELS):
            state = self._measure_part(values, state)
        restored = self._restore(values, state, is_whole)
        if np.ma.is_masked(block) and not self._fills_holes:
            return np.where(np.ma.getmaskarray(block), np.ma.getdata(block), restored)
        return restored

    def _progress(self, total: int, unit: str) -> Any:
        label = type(self).__name__
        return tqdm(
            total=total, unit=unit, unit_scale=total > 999, desc=label, disable=not self.verbose
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "filters_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.input_tags.three_d_array = self.image_shape is None
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), FORMAT_KEY: FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {**self._old_values, **state}
        version = state.pop(FORMAT_KEY, FORMAT)
        check_format(version)
        if version < FORMAT:
            self._migrate(state, version)
        super().__setstate__(state)

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> None:
        """Bring attributes stored in an older format up to date, in place.

        Pickles and saved files both come here, with `_old_values` filled in. A pickle may be of an
        unfitted estimator.
        """


def check_complete(estimator: ImageEstimator) -> None:
    """Raise unless an estimator holds all its parameters, and all that `fit` sets."""
    state = vars(estimator)
    if missing := {*inspect.signature(type(estimator)).parameters, *estimator._fitted} - set(state):
        raise ValueError(f"these attributes are missing: {', '.join(sorted(missing))}")
    for name, rule in estimator._fitted.items():
        if not rule.accepts(state[name]):
            raise ValueError(f"{name} is not {rule.wording}")
    filters = state["filters_"]
    rows = filters.reshape(len(filters), -1)
    if filters.ndim not in (3, 4) or state.get("components_", rows).shape != rows.shape:
        raise ValueError("filters_ and components_ do not agree")


def _are_labels(y: Any, n_samples: int) -> bool:
    is_sequence = isinstance(y, list | tuple) or getattr(y, "ndim", 0) == 1
    return is_sequence and len(y) == n_samples and np.ndim(next(iter(y))) == 0
