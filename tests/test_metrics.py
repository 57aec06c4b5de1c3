import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from sklearn.pipeline import make_pipeline

from sktframe import DDTFDenoiser, metrics


def test_against_scikit_image(clean, noisy):
    expected = peak_signal_noise_ratio(clean, noisy, data_range=255)
    assert metrics.psnr(clean.astype(np.uint8), noisy) == pytest.approx(expected)
    expected = structural_similarity(clean, noisy, data_range=np.ptp(clean))
    assert metrics.ssim(clean, noisy) == pytest.approx(expected)


def test_missing_pixels_are_left_out():
    assert metrics.psnr([[0, 100, 50]], [[1, 99, np.nan]]) == pytest.approx(40)


def test_scorers_see_the_layout_through_a_pipeline(clean, noisy):
    X, y = noisy.reshape(2, -1), clean.reshape(2, -1)
    pipeline = make_pipeline(DDTFDenoiser(image_shape=(80, -1))).fit(X)
    pairs = list(zip(y.reshape(2, 80, -1), pipeline.transform(X).reshape(2, 80, -1), strict=True))
    assert metrics.psnr_scorer(pipeline, X, y) == pytest.approx(
        np.mean([metrics.psnr(*p) for p in pairs])
    )
    assert metrics.ssim_scorer(pipeline, X, y) == pytest.approx(
        np.mean([metrics.ssim(*p) for p in pairs])
    )


def test_mismatches_are_named(clean, noisy):
    denoiser = DDTFDenoiser().fit(noisy)
    with pytest.raises(ValueError, match="clean images"):
        metrics.psnr_scorer(denoiser, noisy)
    with pytest.raises(ValueError, match="shape"):
        denoiser.score(noisy, clean[:-1])
