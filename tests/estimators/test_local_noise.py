"""Noise is read where it is, and channels that share nothing stay apart."""

import io

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from scipy import ndimage
from skimage import data
from skimage.transform import iradon, radon

import sktframe
from sktframe import DDTFDenoiser, denoise, despeckle
from sktframe._core.tiles import tile_regions
from sktframe.estimators._run.tiler import Tiler
from sktframe.noise import identify
from sktframe.noise.estimation.curves import sparse_line
from sktframe.solvers.denoise.lattices import periodic_part
from tests.naive import rms

pytestmark = pytest.mark.filterwarnings("ignore::sktframe.RestorationWarning")

CLEAN = data.camera()[60:252, 160:352] * 1.0
COLOUR = data.astronaut()[40:168, 160:288] * 1.0
Y, X = np.indices(CLEAN.shape) - 96
LEVELS = {
    "bowl": 2 + 20 * (X**2 + Y**2) / 96**2,
    "bump": 5 + 20 * np.exp(-(X**2 + Y**2) / 2500),
    "panel": np.where(X > 30, 18.0, 5),
    "traces": np.where(X % 11 == 3, 50.0, 6),
}


@pytest.mark.parametrize("kind", LEVELS)
def test_a_level_that_follows_position_is_found(kind, rng):
    noisy = rng.normal(CLEAN, LEVELS[kind])
    found = identify(noisy).deviation(CLEAN[None])[0]
    assert np.corrcoef(found.ravel(), LEVELS[kind].ravel())[0, 1] > 0.85
    assert rms(denoise(noisy) - CLEAN) < 1.12 * rms(denoise(noisy, sigma=LEVELS[kind]) - CLEAN)


@pytest.mark.parametrize("padding", [-1000, -3024])
def test_bone_and_padding_are_not_read_as_louder_noise(padding, rng):
    radii = np.hypot(X / 0.8, Y)
    head = np.select([radii < 55, radii < 63], [30, 1500], -1000.0)
    head += 150 * (abs(radii - 59) < 4) * np.cos(40 * np.arctan2(Y, X))
    clean, white = ndimage.gaussian_filter(head, 0.8), rng.normal(size=head.shape)
    noise = ndimage.gaussian_filter(white, 0.6) - 0.7 * ndimage.gaussian_filter(white, 1.5)
    noise *= np.where(X > 20, 12, 4) / noise.std()
    clean, noisy = (np.where(np.hypot(X, Y) < 92, a, padding) for a in (clean, clean + noise))
    assert identify(noisy).profile is not None
    errors = denoise(noisy) - clean
    assert rms(errors) < 0.7 * rms(noisy - clean)
    for rim in (abs(radii - 59) < 6, abs(np.hypot(X, Y) - 92) < 4):
        assert rms(errors[rim]) < 1.2 * rms((noisy - clean)[rim])


def test_even_noise_has_no_profile(rng):
    assert identify(rng.normal(CLEAN, 15)).profile is None
    assert identify(rng.poisson(CLEAN)).profile is None


def test_known_noisy_traces_are_nearly_as_good_as_missing_ones(rng):
    noisy = rng.normal(CLEAN, LEVELS["traces"])
    even = denoise(rng.normal(CLEAN, 6), sigma=6)
    assert rms(denoise(noisy, sigma=LEVELS["traces"]) - CLEAN) < 1.6 * rms(even - CLEAN)


def test_the_profile_of_a_large_image_leaves_no_seam(rng, monkeypatch):
    levels = np.add.outer(np.linspace(2, 14, 1152), np.linspace(0, 1, 960)) * np.tile(
        LEVELS["panel"] / 5, (6, 5)
    )
    noisy = rng.normal(np.tile(CLEAN, (6, 5)), levels).astype("f4")
    estimator = DDTFDenoiser().fit(noisy)
    assert estimator.noise_.profile.size < 10_000
    whole = estimator.transform(noisy)
    assert abs(estimator.transform(da.from_array(noisy, 600)).compute() - whole).mean() < 1e-3
    monkeypatch.setattr(Tiler, "regions", lambda _, shape, state: tile_regions(shape[1:], 400_000))
    assert abs(estimator.transform(noisy) - whole).mean() < 1e-3


def test_a_quiet_frame_is_not_made_worse(rng):
    clean = np.array([np.roll(CLEAN[:128, :128], step, 1) for step in range(8)])
    noisy = rng.normal(clean, np.array([30] * 7 + [1])[:, None, None])
    assert rms((denoise(noisy, time_axis=0) - clean)[7]) < 1.05


def test_the_noise_of_a_series_is_not_what_its_frames_share(rng):
    pattern = rng.normal(100, 20, (96, 96))
    assert DDTFDenoiser(time_axis=0).fit(rng.normal([pattern] * 8, 5)).sigma_ == pytest.approx(
        5, 0.1
    )


@pytest.mark.parametrize("patch_size", [2, 3, 5])
def test_small_patches_cover_a_series(patch_size, rng):
    clean = np.array([np.roll(CLEAN[:64, :64], step, 1) for step in range(6)])
    assert rms(denoise(rng.normal(clean, 10), time_axis=0, patch_size=patch_size) - clean) < 8


@pytest.mark.parametrize("order", [0, 1, 3])
def test_noise_is_found_in_an_enlarged_picture(order, rng):
    small = CLEAN[::2, ::2]
    clean, noisy = (ndimage.zoom(a, 2, order=order) for a in (small, rng.normal(small, 20)))
    assert rms(denoise(noisy) - clean) < 0.7 * rms(noisy - clean)


def test_hard_jpeg_is_improved():
    Image.fromarray(np.uint8(COLOUR)).save(file := io.BytesIO(), "JPEG", quality=10)
    stored = np.array(Image.open(file))
    assert rms(denoise(stored) - COLOUR) < rms(stored - COLOUR)


SCENES = {
    "sand": lambda rng: 128 + 100 * ndimage.gaussian_filter(rng.normal(size=(128, 128)), 1),
    "particles": lambda rng: ndimage.gaussian_filter(500.0 * (rng.random((128, 128)) < 0.1), 0.9),
    "checkerboard": lambda rng: 200.0 * ((X // 8 + Y // 8) % 2),
    "tiny": lambda rng: CLEAN[90:98, 90:98],
}


@pytest.mark.parametrize("kind", SCENES)
def test_the_scene_is_not_taken_for_noise(kind, rng):
    clean = SCENES[kind](rng)
    noisy = rng.normal(clean, 2)
    assert rms(denoise(noisy) - clean) < 1.06 * rms(noisy - clean)


def test_stains_are_denoised_as_if_alone(rng):
    spots = ndimage.gaussian_filter(2000.0 * (rng.random(CLEAN.shape) < 0.003), 1.3)
    noisy = rng.normal([CLEAN, spots, CLEAN.T], 15)
    settings = {"max_iter": 0, "channel_axis": 0}
    alone = [denoise(stain[None], **settings)[0] for stain in noisy]
    assert rms(denoise(noisy, **settings) - alone) < 0.01
    assert abs(denoise(noisy, channels="joint", **settings) - alone).max() > 1


def test_colours_are_joined(rng):
    noisy = rng.normal(COLOUR, 25)
    assert_array_equal(denoise(noisy), denoise(noisy, channels="joint"))
    assert rms(denoise(noisy) - COLOUR) < 0.9 * rms(denoise(noisy, channels="separate") - COLOUR)


@pytest.mark.parametrize("task", ["denoise", "deblur", "inpaint", "despeckle"])
def test_a_fourth_plane_does_not_touch_the_colours(task, rng):
    kernel, holes = sktframe.psf.gaussian(1.0), rng.random((128, 128)) < 0.2
    given = {"deblur": {"psf": kernel}, "inpaint": {"mask": holes, "method": "nonlocal"}}
    settings = given.get(task, {"max_iter": 0})
    noisy = (sktframe.psf.blur(COLOUR, kernel, channel_axis=-1) + 20) * rng.gamma(
        400, 1 / 400, COLOUR.shape
    )
    alpha = 255.0 * (np.hypot(X, Y) < 50)[32:-32, 32:-32]
    together = getattr(sktframe, task)(np.dstack([noisy, alpha]), **settings)[..., :3]
    assert rms(together - getattr(sktframe, task)(noisy, **settings)) < 0.3


@pytest.mark.parametrize("rate", [0.003, 0.03, 0.3])
def test_sparse_photons_keep_their_light(rate, rng):
    counts = rng.poisson(rate * CLEAN / CLEAN.mean())
    assert denoise(counts).mean() == pytest.approx(counts.mean(), rel=0.05)


def test_water_takes_no_light_from_land(rng):
    water = ndimage.gaussian_filter(rng.normal(size=(128, 128)), 5) < 0
    ratios = despeckle(np.where(water, 1e-3, 1) * rng.exponential(size=water.shape))[water] / 1e-3
    assert np.mean(ratios) < 1.35 and np.quantile(ratios, 0.99) < 4


@pytest.mark.parametrize("looks", [1, 2, 3.7, 20, 200])
def test_intensities_are_read_as_such(looks, rng):
    intensity = rng.gamma(looks, (CLEAN + 10) ** 2 / looks)
    for unit in (1, 1e-3):
        assert sktframe.LogSpeckleDenoiser(scale="auto").fit(unit * intensity).scale_ == "intensity"


@pytest.mark.parametrize(
    ("scale", "convert"),
    [
        ("amplitude", np.sqrt),
        ("db", lambda i: 10 * np.log10(i)),
        ("db", lambda i: 10 * np.log10(i) - 60),
    ],
)
def test_other_scales_are_known_by_their_speckle(scale, convert, rng):
    values = convert(rng.exponential((CLEAN + 10) ** 2))
    assert_array_equal(despeckle(values), despeckle(values, scale=scale))


def test_a_model_wants_its_channels_first(rng):
    noisy = rng.normal(CLEAN, 10)
    with pytest.raises(ValueError, match=r"image\[None\]"):
        identify(noisy).simulate(noisy, rng.normal(size=noisy.shape))


X_TRANS = [
    list(map(int, row)) for row in ["110112", "112110", "201021", "112110", "110112", "021201"]
]


@pytest.mark.parametrize("cell", [X_TRANS, np.kron([[0, 1], [1, 2]], np.ones((2, 2), int))])
def test_wide_mosaics_are_read_site_by_site(cell, rng):
    y, x = np.indices(COLOUR.shape[:2])
    sites = np.array(cell)[y % len(cell), x % len(cell)]
    clean = ((COLOUR / 255) ** 2.2 * [150, 300, 180] + 3)[y, x, sites]
    noisy = rng.normal(rng.poisson(clean), 2)
    assert rms(denoise(noisy) - clean) < 1.15 * rms(denoise(noisy, gain=1, offset=4) - clean)


def test_a_tenth_of_a_photon_shows_more_than_any_gaussian_filter(rng):
    clean = 0.1 * CLEAN / CLEAN.mean()
    counts = 1.0 * rng.poisson(clean)
    best = min(rms(ndimage.gaussian_filter(counts, width) - clean) for width in (2, 3, 4, 6, 8))
    assert rms(denoise(counts) - clean) < 1.02 * best


def test_a_faint_lattice_shows_more_than_any_gaussian_filter(rng):
    clean = 0.1 * np.exp(np.cos(0.4 * X + 0.1 * Y) + np.cos(0.4 * Y - 0.1 * X))
    counts = 1.0 * rng.poisson(clean)
    best = min(rms(ndimage.gaussian_filter(counts, width) - clean) for width in (1.5, 2, 3, 4))
    assert rms(denoise(counts) - clean) < best


def test_waves_are_found_alike_in_any_part_of_an_image(rng):
    y, x = np.indices((330, 410))
    waves = 0.3 * np.cos(0.5 * x + 0.2 * y)
    removed = rng.normal(waves).astype("f4")
    whole = periodic_part(removed, (0, 0))
    assert rms((whole - waves)[48:-48, 48:-48]) < 0.3 * rms(waves)
    assert (
        abs(periodic_part(removed[37:, 101:], (37, 101)) - whole[37:, 101:])[96:, 96:].max() < 1e-5
    )
    assert rms(periodic_part(removed - waves, (0, 0))) < 0.01


def test_a_smoothed_volume_of_counts_is_denoised_and_keeps_its_lesion(rng):
    z, y, x = np.mgrid[-16:16, -32:32, -32:32]
    uptake = (x**2 + y**2 < 28**2) * 2.0 + 14 * (x**2 + y**2 + z**2 < 9)
    clean, noisy = (ndimage.gaussian_filter(1.0 * a, 1.1) for a in (uptake, rng.poisson(uptake)))
    restored = denoise(noisy, spatial_ndim=3)
    assert rms(restored - clean) < 0.7 * rms(noisy - clean)
    assert restored.max() > 0.9 * noisy.max()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_counts_with_no_known_neighbours_give_no_line(rng):
    counts = np.where((X + Y) % 2, np.nan, rng.poisson(0.03, X.shape))[:, :-1]
    assert sparse_line([counts]) is None


def test_streaks_between_bones_go(rng):
    body = (X / 90) ** 2 + (Y / 45) ** 2 < 1
    angles = np.arange(270) / 1.5
    depths = 0.037 * radon(np.where(np.hypot(abs(X) - 58, Y) < 14, 1.8, body), angles)
    noisy = iradon(-np.log(rng.poisson(1e5 * np.exp(-depths)).clip(1) / 1e5), angles)
    before, after = (rms((own - iradon(depths, angles))[body]) for own in (noisy, denoise(noisy)))
    assert after < before / 2
