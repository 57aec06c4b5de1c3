"""A restoration is right in every part: of any brightness, under any noise, and in voids."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

from sktframe import NonlocalFrameDeblur, RestorationWarning, deblur, inpaint, psf
from sktframe._core.tiles import Sample, TileBounds, tile_regions
from sktframe.estimators._run.tiler import Tiler
from sktframe.preprocessing import voids
from tests.naive import rms

CLEAN = data.camera()[60:252, 160:352] * 1.0
Y, X = np.indices(CLEAN.shape)
SOFT = psf.gaussian(1.5)
DECADES = (CLEAN + 20) * 10 ** (X / 32)
DEPTH = np.where((abs(X - 70) < 30) & (abs(Y - 90) < 40), 180, 50 + 0.3 * X)


def terrain(rng):
    widths = 1.5, 3, 6, 12
    return sum(w * w * ndimage.gaussian_filter(rng.normal(size=X.shape), w) for w in widths)


def test_each_of_six_decades_is_deblurred(rng):
    given = rng.normal(psf.blur(DECADES, SOFT))
    result = deblur(given, SOFT)
    for part in np.split(np.arange(192), 6):
        assert rms((result / DECADES - 1)[:, part]) < rms((given / DECADES - 1)[:, part])


def test_each_of_six_decades_is_filled(rng):
    holes = rng.random(X.shape) < 0.3
    result = inpaint(DECADES, holes)
    assert_array_equal(result[~holes], DECADES[~holes])
    assert rms((result - DECADES) / 10 ** (X / 32)) < 2 * rms(inpaint(CLEAN, holes) - CLEAN)


@pytest.mark.parametrize("source", [np.exp(-((X - 150) ** 2 + (Y - 150) ** 2) / 50), X > 150])
def test_a_distant_source_changes_nothing(source, rng):
    noise, far = rng.normal(size=X.shape), np.s_[:96, :96]
    beside, alone = (deblur(psf.blur(CLEAN + k * source, SOFT) + noise, SOFT) for k in (1e8, 0))
    assert rms((beside - CLEAN)[far]) < 1.1 * rms((alone - CLEAN)[far])


def test_a_tile_is_measured_if_the_sample_missed_its_content(rng):
    given = rng.normal(psf.blur(1000 * CLEAN, SOFT))
    restorer = NonlocalFrameDeblur(SOFT).fit(given)
    state = restorer._measure(Sample.of(rng.normal(size=(1, 64, 64))))
    tiled = restorer._restore(given[None], state, TileBounds((0, 0), X.shape, (2000, 2000)))
    assert rms(tiled / 1000 - CLEAN) < 1.05 * rms(restorer.transform(given) / 1000 - CLEAN)


@pytest.mark.parametrize("level", [1 + ((X - 96) ** 2 + (Y - 96) ** 2) / 700, 2 + 10 * (X > 130)])
def test_noise_that_follows_position_is_not_amplified(level, rng):
    kernel = psf.motion(11, 30)
    given = rng.normal(psf.blur(CLEAN, kernel), level)
    known = deblur(given, kernel, sigma=level)
    assert rms(deblur(given, kernel) - CLEAN) < 1.15 * rms(known - CLEAN)


def test_sparse_photons_keep_their_light(rng):
    counts = rng.poisson(0.003, X.shape)
    assert deblur(counts, SOFT).sum() == pytest.approx(counts.sum(), rel=0.06)


def test_rounding_does_no_more_harm_than_noise(rng):
    rounded = psf.blur(DEPTH, psf.disk(3)).round()
    first, second = (deblur(given, psf.disk(3)) - DEPTH for given in (rounded, rng.normal(rounded)))
    assert rms(first) < 1.1 * rms(second)


@pytest.mark.parametrize("most_unknowns", [12_000, 1000])
def test_a_void_in_terrain_gets_a_thin_plate(most_unknowns, rng, monkeypatch):
    monkeypatch.setattr(voids, "_DIRECT", most_unknowns)
    surface, holes = terrain(rng), np.hypot(X % 64 - 32, Y % 64 - 32) < 12
    expected = inpaint_biharmonic(surface, holes)
    assert rms(inpaint(surface, holes) - surface) < 1.12 * rms(expected - surface)


def test_a_void_is_bridged_across_tiles(monkeypatch):
    ramp, holes = np.tanh((X - 96) / 100), abs(X - 96) < 40
    monkeypatch.setattr(Tiler, "regions", lambda _, shape, state: tile_regions(shape[1:], 10_000))
    assert abs(inpaint(ramp, holes) - ramp).max() < 0.02


def test_a_random_field_shows_no_blur(rng):
    field = ndimage.gaussian_filter(rng.normal(size=X.shape), 2)
    with pytest.warns(RestorationWarning, match="no edges"):
        assert psf.estimate(rng.normal(200 * field)).size == 1


def test_a_drawing_gets_no_wider_blur_than_it_has(rng):
    given = rng.normal(psf.blur(DEPTH, SOFT))
    assert rms(deblur(given) - DEPTH) < rms(given - DEPTH)


@pytest.mark.parametrize("family", [psf.gaussian, psf.disk, lambda size: psf.motion(4 * size, 30)])
def test_the_score_ranks_psfs(family, rng):
    given = rng.normal(psf.blur(CLEAN, family(2)), 2)
    restorers = [
        NonlocalFrameDeblur(family(size), nonlocal_operator=None) for size in (1.4, 2, 2.6)
    ]
    assert np.argmax([own.fit(given).score(given) for own in restorers]) == 1


def test_texture_among_holes_is_no_profile(rng):
    striped = CLEAN + 40 * (X > 96) * np.sin(2.2 * X + Y)
    holed = np.where(rng.random(X.shape) < 0.1, np.nan, striped)
    assert NonlocalFrameDeblur().fit(holed).noise_.profile is None
