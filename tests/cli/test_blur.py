from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

from sktframe import DDTFRestorer, psf, save
from sktframe.cli.psfs import read_psf
from sktframe.metrics import psnr

QUICK = "--method two-level"


def test_deblur_works_as_typed(sktframe):
    clean = data.astronaut()[20:212, 130:322]
    blurred = psf.blur(clean, psf.motion(9, 60), channel_axis=-1).round().astype(np.uint8)
    Image.fromarray(blurred).save("shaken.jpg", quality=95)
    printed = sktframe("deblur shaken.jpg sharp.png --save-psf psf.npy")
    assert "motion of" in printed and "noise sigma" in printed
    assert psnr(clean, np.asarray(Image.open("sharp.png"))) > psnr(clean, blurred) + 3
    sktframe("deblur shaken.jpg again.png --psf psf.npy")
    assert np.array_equal(Image.open("sharp.png"), Image.open("again.png"))


def test_each_file_of_a_batch_gets_its_own_blur(sktframe, refusal):
    for radius in (3, 5):
        np.save(f"{radius}.npy", psf.blur(data.camera()[60:252, 160:352], psf.disk(radius)).round())
    Path("psfs").mkdir()
    assert "own PSF" in refusal("deblur 3.npy 5.npy psfs --save-psf psf.npy")
    sktframe(f"deblur 3.npy 5.npy out --psf disk --save-psf psfs {QUICK}")
    for radius in (3, 5):
        area = 1 / np.load(f"psfs/{radius}.npy.psf.npy").max()
        assert np.sqrt(area / np.pi) == pytest.approx(radius, rel=0.05)


@pytest.mark.parametrize("suffix", ["npy", "tif", "png", "txt", "csv", "tsv"])
def test_a_saved_psf_reads_back(sktframe, grey, suffix):
    np.save("in.npy", grey)
    sktframe(f"deblur in.npy out.npy --psf motion:5:30 --save-psf psf.{suffix} {QUICK}")
    np.testing.assert_allclose(read_psf(f"psf.{suffix}", 2), psf.motion(5, 30), atol=1e-5)


def test_points_are_measured_and_counted(sktframe):
    sky = np.full((96, 96), 50.0)
    sky[[20, 45, 70], [30, 72, 25]] += [40_000, 60_000, 90_000]
    np.save("Stars.npy", np.random.default_rng(0).poisson(psf.blur(sky, psf.gaussian(1.5))))
    printed = sktframe("deblur Stars.npy out.npy --psf points:Stars.npy --save-psf psf.npy")
    assert "3 points used" in printed
    assert np.load("psf.npy").max() == pytest.approx(psf.gaussian(1.5).max(), rel=0.05)


def test_optics_take_their_arguments_in_order():
    wide = psf.widefield(1.2, 0.5, (0.3, 0.1, 0.1), refractive_index=1.4)
    np.testing.assert_allclose(read_psf("widefield:1.2:0.5:0.3,0.1,0.1:1.4", 3), wide)
    narrow = psf.confocal(1.2, 520, 80, refractive_index=1.33, pinhole=0.5, excitation=488)
    np.testing.assert_allclose(read_psf("confocal:1.2:520:80:1.33:0.5:488", 2), narrow)


def test_8_bit_pictures_are_deblurred_in_linear_light(sktframe, clean, rng):
    light = psf.blur((clean / 255) ** 2.2, psf.disk(4)).clip(0)
    np.save("in.npy", rng.normal(255 * light ** (1 / 2.2)).round().clip(0, 255).astype("u1"))
    assert "gamma 2.2" in sktframe("deblur in.npy a.npy --psf disk:4")
    assert "gamma" not in sktframe("deblur in.npy b.npy --psf disk:4 --gamma none")


def test_a_stored_frame_keeps_its_gamma(sktframe, clean, rng):
    blurred = rng.normal(psf.blur(clean, psf.disk(2))).clip(0)
    np.save("in.npy", blurred)
    save(DDTFRestorer(psf.disk(2), gamma=1.8).fit(blurred), "frame.npz")
    assert "gamma 1.8" in sktframe("deblur in.npy a.npy --psf disk:2 --frame frame.npz")
