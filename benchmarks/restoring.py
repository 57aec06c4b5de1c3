"""Quality of deblurring and inpainting."""

import io
import itertools
from functools import partial

import numpy as np
from common import SET12, SMALL, add_noise, psnr, report, report_gaps
from denoising import search_gap
from peers import richardson_lucy, unsupervised_wiener
from PIL import Image, ImageDraw
from scipy import ndimage
from scipy.signal import correlate
from skimage.restoration import inpaint_biharmonic

from sktframe import DDTFRestorer, NonlocalFrameDeblur, TwoLevelFrameletRestorer, psf

RESTORERS = [NonlocalFrameDeblur, TwoLevelFrameletRestorer, DDTFRestorer]
KERNELS = {
    "disk": psf.disk(3),
    "motion": psf.motion(15, 30),
    "gaussian": psf.gaussian(1.6, 25),
    "box": psf.box(9),
    "box5": psf.box(5),
}


def shakes(data):
    return [np.load(path) for path in sorted((data.folder / "kernels").glob("*.npy"))]


def photograph(clean, kernel, sigma):
    """Return the part of the scene that a camera sees, and its blurred picture."""
    blurred = add_noise(psf.blur(clean, kernel, "valid"), sigma)
    top, left = ((size - 1) // 2 for size in kernel.shape)
    return clean[top : top + blurred.shape[0], left : left + blurred.shape[1]], blurred


def shaken_lena(data, side):
    """Return a float32 picture from 0 to 1, mirrored out to any size, and its 19x19 kernel."""
    kernel = shakes(data)[0].astype(np.float32)
    scene = np.pad(data.grey("lena"), (9, side - 512 + 9), "symmetric")
    return (photograph(scene, kernel, 2.55)[1] / 255).astype(np.float32), kernel


def periodic_psnr(estimator, clean, kernel, sigma):
    blurred = add_noise(psf.blur(clean, kernel, "periodic"), sigma)
    estimator.set_params(psf=kernel, sigma=sigma, boundary="periodic")
    return psnr(clean, estimator.fit_transform(blurred))


def _gaps(data, rows, estimator):
    return [
        periodic_psnr(estimator, data.grey(row["image"]), KERNELS[row["blur"]], row["sigma"])
        - row["psnr"]
        for row in rows
    ]


def nonlocal_tables(data):
    """PSNR over Tables 1 and 2 of Quan et al.: periodic blur, true sigma."""
    for operator in ("mean", "reflection", None):
        method = "nonlocal-frame" if operator else "local-framelet"
        rows = data.rows("quan", method)
        gaps = _gaps(data, rows, NonlocalFrameDeblur(nonlocal_operator=operator))
        report_gaps(f"{operator}, over {method}", gaps)
    rows = data.rows("quan", "bm3ddeb")
    report_gaps("DDTFRestorer, over bm3ddeb", _gaps(data, rows, DDTFRestorer()))
    barbara = periodic_psnr(DDTFRestorer(), data.grey("barbara"), KERNELS["disk"], 2)
    report("DDTFRestorer, barbara, disk, sigma 2", f"{barbara:.2f} dB")


def two_level_table(data):
    """Table 1 of the two-level paper: cameraman, 5x5 box."""
    for row in data.rows("two-level"):
        case = data.grey("cameraman"), KERNELS["box5"], 255 * row["sigma"]
        variation = max(
            periodic_psnr(TwoLevelFrameletRestorer(regularizer="tv", alpha=a, max_iter=200), *case)
            for a in 2.0 ** np.arange(-1, 1.1, 0.25)
        )
        own = periodic_psnr(TwoLevelFrameletRestorer(), *case)
        report(f"sigma {row['sigma']}", f"{own:.2f} dB, paper {row['psnr']}, tv {variation:.2f}")
        case = data.grey("montage"), *case[1:]
        scores = [periodic_psnr(TwoLevelFrameletRestorer(max_iter=n), *case) for n in (30, 200)]
        scores.append(periodic_psnr(TwoLevelFrameletRestorer(max_iter=200, bounds=(0, 255)), *case))
        report(
            "    montage",
            "{:.2f} dB; converged {:.2f}; with the paper's bounds {:.2f}".format(*scores),
        )


def _richardson_lucy_psnr(clean, blurred, kernel):
    counts = 3, 5, 7, 10, 15, 20, 30, 50
    return max(psnr(clean, richardson_lucy(blurred, kernel, count)) for count in counts)


def _wiener_psnr(clean, blurred, kernel):
    return psnr(clean, unsupervised_wiener(blurred, kernel))


def variants():
    """Yield a label and a maker for each restorer, without and with the refinement."""
    for refine, restorer in itertools.product((None, "nonlocal"), RESTORERS):
        yield restorer.__name__ + ", refined" * bool(refine), partial(restorer, refine=refine)


def simulated_shake(data):
    """Small Set12 images blurred by measured kernels: valid convolution, 1% noise, no settings."""
    cases = [(*photograph(data.grey(n), k, 2.55), k) for n in SMALL for k in shakes(data)]
    peers = {"Richardson-Lucy at its best count": _richardson_lucy_psnr, "Wiener": _wiener_psnr}
    for label, peer in peers.items():
        report(label, f"{np.mean([peer(*case) for case in cases]):.2f} dB")
    for label, make in variants():
        own = [psnr(clean, make(k).fit_transform(blurred)) for clean, blurred, k in cases]
        report(label, f"{np.mean(own):.2f} dB")


def aligned_psnr(clean, restored, border=15):
    """Return the PSNR without a border, at the best shift in quarter pixels within it."""
    restored, inside = np.atleast_3d(restored).clip(0, 255), np.s_[border:-border, border:-border]
    truth = np.atleast_3d(clean)[inside]
    errors = correlate(restored**2, np.ones_like(truth), "valid")
    errors -= 2 * correlate(restored, truth, "valid")
    whole = border - np.array(np.unravel_index(errors.argmin(), errors.shape[:2]))
    shifts = whole + np.array(list(itertools.product(range(-2, 3), repeat=2))) / 4
    moved = (ndimage.shift(restored, (*shift, 0), order=1, mode="nearest") for shift in shifts)
    return max(psnr(truth, image[inside]) for image in moved)


def really_shaken(data):
    """Return the sharp twin, the photograph and the measured kernel of each case."""
    cases = []
    for path in sorted((data.folder / "shake").glob("im*_kernel*.png")):
        scene, kernel = path.stem.split("_")
        clean, blurred = (
            np.asarray(Image.open(p), float) for p in (path.with_stem(f"{scene}_gt"), path)
        )
        cases.append((clean, blurred, np.load(path.with_name(f"{kernel}.npy"))))
    return cases


def refined_tables(data):
    """The refinement over the BM3DDEB column of Quan et al.: periodic blur, true sigma."""
    rows = data.rows("quan", "bm3ddeb")
    for restorer in (DDTFRestorer, NonlocalFrameDeblur):
        report_gaps(restorer.__name__, _gaps(data, rows, restorer(refine="nonlocal")))


def compressed(data):
    """The same pictures and two kernels, stored as JPEG at quality 85: PSNR over the input."""
    cases = []
    for name, kernel in itertools.product(SMALL, (shakes(data)[0], KERNELS["motion"])):
        (clean, blurred), file = photograph(data.grey(name), kernel, 2.55), io.BytesIO()
        Image.fromarray(np.rint(blurred).clip(0, 255).astype("u1")).save(file, "JPEG", quality=85)
        cases.append((clean, np.asarray(Image.open(file)), kernel))
    for restorer in RESTORERS:
        gains = [psnr(x, restorer(k).fit_transform(y)) - psnr(x, y) for x, y, k in cases]
        report_gaps(restorer.__name__, gains)


def boundary(data):
    """An unknown boundary on a valid crop, against the same pixels of the periodic solution."""
    for restorer in RESTORERS:
        gaps = []
        for name, kernel in zip(SMALL, [*shakes(data), *KERNELS.values()], strict=False):
            clean = data.grey(name)
            blurred = add_noise(psf.blur(clean, kernel, "periodic"), 2.55)
            crop = tuple(slice(size // 2, -(size // 2)) for size in kernel.shape)
            ideal = restorer(kernel, boundary="periodic").fit_transform(blurred)[crop]
            cropped = restorer(kernel).fit_transform(blurred[crop])
            gaps.append(psnr(clean[crop], cropped) - psnr(clean[crop], ideal))
        report_gaps(f"{restorer.__name__}, median {np.median(gaps):+.2f}", gaps)


def scratches_and_text(shape):
    sheet, rng = Image.new("1", shape[::-1]), np.random.default_rng(0)
    pen = ImageDraw.Draw(sheet)
    for _ in range(8):
        pen.line(list(rng.random(4) * shape[0]), fill=1, width=3)
    for top in range(8, shape[0], 40):
        pen.text((4, top), "tight frames restore images " * 3, fill=1, font_size=20)
    return np.array(sheet.convert("L")) > 0


def inpainting(data):
    """Set12, all defaults: PSNR over inpaint_biharmonic."""
    masks = {
        "half missing": lambda shape: np.random.default_rng(0).random(shape) < 0.5,
        "scratches and text": scratches_and_text,
    }
    for label, make_mask in masks.items():
        cases = [(clean, make_mask(clean.shape)) for clean in map(data.grey, SET12)]
        baseline = np.array([psnr(x, inpaint_biharmonic(x * ~mask, mask)) for x, mask in cases])
        for name, make in list(variants())[:3] + list(variants())[-1:]:
            own = [psnr(x, make().fit_transform(np.where(m, np.nan, x))) for x, m in cases]
            report_gaps(f"{label}, {name}", own - baseline)


def alpha_search(data):
    """Alpha chosen by GridSearchCV with no clean image, against the best in the grid."""
    kernels = [KERNELS["disk"], shakes(data)[0], KERNELS["gaussian"], KERNELS["motion"]]
    for restorer in RESTORERS:
        gaps = []
        for name, kernel, sigma in zip(SMALL, kernels, (2, 2.55, 5, 5), strict=False):
            clean, blurred = photograph(data.grey(name), kernel, sigma)
            grid = [0.25, 0.5, 1, 2, 4]
            gaps.append(
                search_gap(restorer(kernel), "alpha", grid, blurred, lambda y, x=clean: psnr(x, y))
            )
        report_gaps(restorer.__name__, gaps)


SECTIONS = [
    nonlocal_tables,
    two_level_table,
    refined_tables,
    simulated_shake,
    compressed,
    boundary,
    inpainting,
    alpha_search,
]
