"""Deblurring with an estimated PSF, against the same restorer with the true one."""

import itertools
import re
import warnings

import numpy as np
from common import add_noise, psnr, race, report, report_gaps
from PIL import Image
from restoring import aligned_psnr, photograph, really_shaken, shakes

from sktframe import NonlocalFrameDeblur, deblur, denoise, psf

FAMILIES = {
    "gaussian": [(width, psf.gaussian(width)) for width in (1, 1.5, 2, 3)],
    "disk": [(radius, psf.disk(radius)) for radius in (2, 3.5, 5, 8)],
    "motion": [(n, psf.motion(n, angle)) for n, angle in [(7, 70), (13, 0), (21, 140), (31, 25)]],
}


def restored(kernel, blurred):
    """Return the result, the blur in words, and whether there was a warning."""
    restorer = NonlocalFrameDeblur(kernel, channel_axis=-1 if blurred.ndim == 3 else None)
    with warnings.catch_warnings(record=True, action="always") as caught:
        return restorer.fit_transform(blurred), getattr(restorer, "blur_", ""), bool(caught)


def compare(label, cases, border=15):
    rows = []
    for clean, blurred, kernel in cases:
        result, _, has_warned = restored("auto", blurred)
        images = result, restored(kernel, blurred)[0], blurred
        rows.append([*(aligned_psnr(clean, image, border) for image in images), has_warned])
    own, true, before, warned = np.transpose(rows)
    means = " / ".join(f"{scores.mean():.2f}" for scores in (own, true, before))
    report(f"{label}: estimated / true / input", means)
    report_gaps("over the true PSF", own - true)
    report_gaps(f"over the input; {sum(own > before + 3)} gain 3 dB", own - before)
    report_gaps(f"the same without the {warned.sum():.0f} warnings", (own - before)[warned == 0])


def large_shakes(data, split):
    """Return the sharp twin, the picture and the kernel of each case in a folder of ``lai``."""
    cases = []
    for path in sorted((data.folder / "lai" / split).glob("*_k?.png")):
        scene, kernel = path.stem.rsplit("_", 1)
        pair = (np.asarray(Image.open(p), float) for p in (path.with_stem(f"{scene}_gt"), path))
        cases.append((*pair, np.load(data.folder / "lai" / f"{kernel}.npy")))
    return cases


def blind_large(data):
    """Simulated shake of up to 79 pixels, on five kinds of scene: ``lai/report``."""
    compare("large", large_shakes(data, "report"), border=40)


def blind_real(data):
    """Photographs that were really shaken. The constants were tuned on them, among others."""
    compare("real", really_shaken(data))


def blind_shake(data):
    """Measured kernels with 1% noise, on every other BSD68 image and on the Kodak photographs."""
    pairs = zip(data.bsd68()[::2], itertools.cycle(shakes(data)))
    compare("grey", [(*photograph(x, kernel, 2.55), kernel) for x, kernel in pairs])
    colour = []
    for image, kernel in zip([*data.colour().values()] * 2, shakes(data), strict=True):
        planes = [photograph(image[100:500, 100:500, c], kernel, 0) for c in range(3)]
        clean, blurred = np.moveaxis(planes, 0, -1)
        colour.append((clean, add_noise(blurred, 2.55), kernel))
    compare("colour", colour)


def blind_families(data):
    """Each family, named, with 1% noise on 16 BSD68 images; and how often "auto" takes it."""
    for kind, sizes in FAMILIES.items():
        errors, gaps, taken = [], [], []
        for image, (size, kernel) in zip(data.bsd68()[1:65:4], itertools.cycle(sizes)):
            clean, blurred = photograph(image, kernel, 2.55)
            result, words, _ = restored(kind, blurred)
            errors.append(float([*re.findall(r"[\d.]+", words), 0][0]) / size - 1)
            gaps.append(psnr(clean, result) - psnr(clean, restored(kernel, blurred)[0]))
            taken.append(NonlocalFrameDeblur("auto").fit(blurred).blur_[:5] == words[:5])
        errors = np.abs(errors)
        report(kind, f"{sum(errors <= 0.1)} sizes within 10%, worst {errors.max():.0%}")
        report_gaps(f'over the true PSF; "auto" takes it {sum(taken)} times', gaps)


def blind_sharp(data):
    """BSD68 with no blur: how many images stay as sharp as they were, and the others' loss."""
    for sigma in (0, 10):
        gaps, n_warned = [], 0
        for clean in data.bsd68():
            noisy = add_noise(clean, sigma)
            with warnings.catch_warnings(record=True, action="always") as caught:
                kernel = psf.estimate(noisy)
            n_warned += bool(caught)
            if kernel.size > 1:
                own, plain = (psnr(clean, restored(k, noisy)[0]) for k in (kernel, None))
                gaps.append(f"{own - plain:+.1f}")
        report(f"sigma {sigma}", f"{n_warned} warnings; blur found in {len(gaps)}: {gaps}")


def blind_cameras(data):
    """Sharp photographs with real noise: `deblur` with no PSF, over `denoise`."""
    for label, pattern in {"camera": "camera/*", "phone": "pairs/report/phone/*"}.items():
        gaps, warned = [], []
        for noisy, clean in data.pairs(pattern).values():
            with warnings.catch_warnings(record=True, action="always") as caught:
                result = deblur(noisy.astype(np.uint8))
            warned.append(bool(caught))
            own, plain = (psnr(clean, image.clip(0, 255)) for image in (result, denoise(noisy)))
            gaps.append(own - plain)
        report_gaps(f"{label}, {sum(warned)} warnings", gaps)
        report_gaps("  those without", np.array(gaps)[np.logical_not(warned)])


def blind_time(data):
    """Seconds to estimate, and to restore 512x512 with a known PSF."""
    kernel = shakes(data)[0]
    scene = np.pad(data.grey("man"), [(0, 2488), (0, 3488)], "symmetric")
    large = add_noise(psf.blur(scene, kernel), 2.55).astype(np.float32)
    small = large[:512, :512].copy()
    calls = {
        "restore, 512x512": lambda: NonlocalFrameDeblur(kernel).fit_transform(small),
        "estimate, 512x512": lambda: psf.estimate(small),
        "estimate, 3000x4000": lambda: psf.estimate(large),
    }
    for label, seconds in race(calls, repeats=2).items():
        report(label, f"{seconds:.2f} s")


SECTIONS = [
    blind_real,
    blind_large,
    blind_shake,
    blind_families,
    blind_sharp,
    blind_cameras,
    blind_time,
]
