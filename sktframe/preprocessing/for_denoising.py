"""Measuring an image that is to be denoised."""

from sktframe._core.tiles import Sample
from sktframe.noise.estimation.identification import identify_in_place, settled
from sktframe.noise.spec import NoiseSpec
from sktframe.preprocessing.bayer import BayerSplit
from sktframe.preprocessing.limits import RicianBias
from sktframe.preprocessing.noise_map import LocalLevels
from sktframe.preprocessing.outliers import OutlierFinder, Outliers
from sktframe.preprocessing.state import ImageState, Step, by_channel_groups
from sktframe.preprocessing.stripes import Stripes
from sktframe.preprocessing.whitening import Whitening


def denoising_state(
    sample: Sample, spec: NoiseSpec, removes_outliers: bool = False, counts_photons: bool = False
) -> ImageState:
    """Identify the noise, after removing any defects. Stripes go if the sample has whole lines."""

    def measure(own: Sample, known: NoiseSpec, _: slice) -> ImageState:
        # One of several channels is no mosaic, whatever pattern it has.
        is_all = len(own.windows[0]) == len(sample.windows[0])
        return _state(
            own, settled(known, own) if is_all else known, removes_outliers, counts_photons
        )

    return by_channel_groups(sample, spec, measure)


def _state(
    sample: Sample, spec: NoiseSpec, removes_outliers: bool, counts_photons: bool
) -> ImageState:
    steps: list[Step] = []

    def take(step: Step) -> Sample:
        steps.append(step)
        return step.applied_to(sample)

    if sample.lines is not None and (stripes := Stripes.measure(sample.lines, spec.is_mosaic)):
        sample = take(stripes)
    if spec.is_mosaic:
        sample = take(BayerSplit())
    if removes_outliers:
        sample = take(
            Outliers([OutlierFinder.measure(p) for p in zip(*sample.windows, strict=True)])
        )
    noise, centres, uncertainty = identify_in_place(sample, spec)
    if not noise.sigma.any():
        return ImageState(noise, steps, not steps)
    whitening = Whitening(noise, centres, counts_photons).with_snr_of(sample.windows)
    steps += [LocalLevels(noise, centres), RicianBias(noise), whitening]
    return ImageState(noise, steps, False, uncertainty, whitening.snr)
