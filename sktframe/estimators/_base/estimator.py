"""What all estimators share: the public methods, the hooks behind them, and stored formats."""

import inspect
import math
from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data
from tqdm import tqdm

from sktframe._core.containers import check_same_order, labelled_like, laid_over, unwrapped
from sktframe._core.images import as_numbers, evenly_spaced, is_lazy, to_float
from sktframe._core.layout import Batch, Layout
from sktframe._core.threads import use_threads
from sktframe._core.tiles import Sample, tile_regions
from sktframe._core.typing import Array, Shape
from sktframe._core.validation import ANYTHING, BOOLEAN, FINITE, NONE, Rule, each, integer, one_of
from sktframe._migrations import FORMAT, FORMAT_KEY, migrated
from sktframe.estimators._base.method import Method
from sktframe.estimators._run import lazy
from sktframe.estimators._run.misreading import layout_advice, refuse_shuffled_rows
from sktframe.estimators._run.tiler import Tiler
from sktframe.exceptions import warn
from sktframe.metrics import mean_over_images, psnr
from sktframe.preprocessing.state import ImageState
from sktframe.solvers.priors import PRIORS

# `fit` reads evenly spaced images: as many as hold this many pixels, within these bounds.
_FIT_PIXELS = 1 << 22
FEWEST_FIT_IMAGES, _MOST_FIT_IMAGES = 128, 2048

REFINE = replace(one_of(*PRIORS), accepts=lambda v: isinstance(v, str | None) and v in PRIORS)
REFINE |= Rule("a function of an image and its sigma", callable, typed="")


def _takes_tables(estimator: "ImageEstimator") -> bool:
    return estimator.image_shape is not None


class ImageEstimator(TransformerMixin, BaseEstimator, Method):
    """Base of all estimators: scikit-learn's methods, over the hooks of `Method`."""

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

    def _sample(self, image: Array) -> Sample:
        """Return the windows on which an image is measured."""
        return self._tiling().sampling.read(image)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Measure the noise and, where the method has them, learn the filters.

        Parameters
        ----------
        X : array-like, list of arrays, Dask array or DataArray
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
        X : array-like, list of arrays, Dask array or DataArray
            One degraded image or several, of any size.

        Returns
        -------
        ndarray, list of arrays, Dask array or DataArray
            With the layout, shape and units of ``X``. It is float64 for float64 and for 32- and
            64-bit integers, and float32 otherwise. A DataArray keeps its labels.
        """
        check_is_fitted(self)
        return self._labelled(X, self._transform(self._read(X, reset=False)))

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit, then restore each image. It equals the two calls, but measures each image once.

        Parameters
        ----------
        X : array-like, list of arrays, Dask array or DataArray
            One degraded image or several.
        y : ignored
            No clean image is needed.
        **fit_params
            For a subclass with a `fit` of its own.

        Returns
        -------
        ndarray, list of arrays, Dask array or DataArray
            As `transform` returns.
        """
        if fit_params or not self._has_own_steps():
            return self.fit(X, y, **fit_params).transform(X)
        batch = self._read(X, reset=True)
        return self._labelled(X, self._transform(batch, self._fit_batch(batch)))

    def _labelled(self, X: Any, restored: Any) -> Any:
        """Put the labels of ``X`` on the result, unless `set_output` is to make a table of it."""
        chosen = getattr(self, "_sklearn_output_config", {}).get("transform")
        is_table = _takes_tables(self) and (chosen or get_config()["transform_output"]) != "default"
        return restored if is_table else labelled_like(X, restored)

    def _has_own_steps(self) -> bool:
        """Say whether no subclass has replaced `fit` or `transform`."""
        steps = [inspect.unwrap(getattr(type(self), name)) for name in ("fit", "transform")]
        return all(step.__module__.startswith(f"{__package__}.") for step in steps)

    def score(self, X: Any, y: Any = None, sample_weight: None = None) -> float:
        """Rate the restoration of ``X``; higher is better.

        Parameters
        ----------
        X : array-like or list of arrays
            Degraded images.
        y : array-like or list of arrays, optional
            The clean images, laid out like ``X``. A 1-D array of labels counts as absent.
        sample_weight : None
            For pipelines that route metadata. All images count alike.

        Returns
        -------
        float
            With ``y``, the mean PSNR in dB, as `sktframe.metrics.psnr` defines it. Without, a
            figure from Stein's unbiased risk estimate that ranks settings as PSNR would. It uses
            its own noise estimate, so a search over ``sigma`` is fair.
        """
        check_is_fitted(self)
        if sample_weight is not None:
            raise ValueError("Images cannot be weighted: leave out sample_weight.")
        batch = self._read(X, reset=False)
        if y is not None and not _are_labels(y, len(batch.whole)):
            y = laid_over(y, X, "y")
            return mean_over_images(psnr, y, self._transform(batch), batch.layout)
        with use_threads(self.n_jobs):
            known = [score for score in self._scores(batch) if not math.isnan(score)]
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

    def _fit_batch(self, batch: Batch) -> dict[int, ImageState]:
        with use_threads(self.n_jobs):
            return self._fit(lazy.sampled(batch))

    def _scores(self, batch: Batch) -> Iterator[float]:
        small = []
        for sample in map(self._sample, batch):
            if sample.is_measurable:
                yield from self._blind_scores([sample], sample)
            else:
                small.append(sample)
        yield from self._blind_scores(small, Sample.pooled(small)) if small else ()

    def _read(self, X: Any, reset: bool) -> Batch:
        """Check the parameters and ``X``."""
        check_parameters(self)
        if self.image_shape is None:
            batch = Layout.of(self).split(X)
            refuse_shuffled_rows(batch)
            check_same_order(getattr(self, "sigma", None), X, "sigma")
            if advice := layout_advice(batch):
                warn(advice)
            if reset:
                for name in ("n_features_in_", "feature_names_in_"):
                    self.__dict__.pop(name, None)
            return batch
        table = as_numbers(X)
        if table.ndim == 2:
            named = X if hasattr(X, "columns") else table
            validate_data(self, named, reset=reset, skip_check_array=True)
        return Layout.of(self).split(table)

    def _pooled(self, small: list[Sample]) -> Sample:
        """Return what stands for images that are each too small to be measured."""
        is_given = not isinstance(getattr(self, "noise", "auto"), str)
        return small[0] if is_given else Sample.pooled(small)

    def _samples_of(self, batch: Batch) -> Iterator[Sample]:
        """Yield the sample of each image that `fit` reads."""
        return (self._sample(batch[index]) for index in self._chosen(batch))

    @staticmethod
    def _chosen(batch: Batch) -> list[int]:
        count = int(np.clip(_FIT_PIXELS // batch[0].size, FEWEST_FIT_IMAGES, _MOST_FIT_IMAGES))
        return evenly_spaced(len(batch), lazy.FIT_BLOCKS if batch.is_lazy else count)

    def _refuse_infinity(self, batch: Batch) -> None:
        """Scan what `fit` would otherwise only sample."""
        for array in batch.arrays:
            if array.dtype.kind == "f" and not is_lazy(array):
                for region in tile_regions(array.shape, _FIT_PIXELS):
                    to_float(array[region])

    def _transform(
        self, batch: Batch, measured: dict[int, ImageState] | None = None, with_errors: bool = False
    ) -> Any:
        tiler = Tiler(self, self.n_jobs, with_errors)
        if batch.is_lazy:
            return lazy.transform(tiler, batch)
        with self._progress(sum(array.size for array in batch.arrays), "px") as bar:
            return tiler.restore(batch, bar.update, measured)

    def _progress(self, total: int, unit: str) -> tqdm:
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
        super().__setstate__(migrated(state, set(inspect.signature(type(self)).parameters)))


def check_parameters(estimator: ImageEstimator) -> None:
    """Raise unless each parameter follows its rule."""
    for name, rule in estimator._rules.items():
        rule.check(name, getattr(estimator, name))
    estimator._check_combination()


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
    return is_sequence and len(y) == n_samples and np.ndim(unwrapped(next(iter(y)))) == 0
