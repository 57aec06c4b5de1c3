import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

from sktframe import DDTFDenoiser
from sktframe.cli import restoring
from sktframe.io import streaming

FAST = "--refine none --no-keep-sources --sigma 20"


@pytest.fixture
def movie(clean, rng):
    return rng.normal(clean[:32, :40], 20, (8, 32, 40)).astype("f4")


def expected(movie, **settings):
    return DDTFDenoiser(sigma=20, **settings).fit_transform(movie)


@pytest.mark.parametrize(
    ("axes", "option", "time_axis"),
    [("TYX", "", 0), ("TYX", "--no-time", None), ("ZYX", "--time", 0), ("ZYX", "", None)],
)
def test_imagej_frames(sktframe, movie, axes, option, time_axis):
    tifffile.imwrite("in.tif", movie, imagej=True, metadata={"axes": axes})
    sktframe(f"denoise in.tif out.tif {option} {FAST} --report report.png")
    assert_allclose(tifffile.imread("out.tif"), expected(movie, time_axis=time_axis), atol=1e-3)


def test_the_fourth_axis_of_nifti(sktframe, rng):
    series = rng.normal(100, 20, (5, 9, 10, 12)).astype("f4")
    nibabel.save(nibabel.Nifti1Image(series.T, np.eye(4)), "in.nii")
    sktframe(f"denoise in.nii out.nii {FAST}")
    result = nibabel.load("out.nii").get_fdata().T
    assert_allclose(result, expected(series, time_axis=0, spatial_ndim=3), atol=1e-3)


@pytest.mark.slow
def test_a_streamed_movie_has_no_seams(sktframe, monkeypatch, clean, rng):
    movie = rng.normal(clean[:24, :24], 20, (300, 24, 24)).astype("f4")
    tifffile.imwrite("in.tif", movie)
    monkeypatch.setattr(streaming, "STREAMED_VALUES", 0)
    monkeypatch.setattr(restoring, "_WHOLE_VALUES", 0)
    monkeypatch.setattr("sktframe.estimators._run.lazy.SAMPLE_PIXELS", 100)
    sktframe(f"denoise in.tif out.tif --time {FAST}")
    assert_allclose(tifffile.imread("out.tif"), expected(movie, time_axis=0), atol=1e-3)


def test_one_picture_is_no_movie(refusal, movie):
    np.save("in.npy", movie[0])
    assert "leave out --time" in refusal("denoise in.npy out.npy --time")
