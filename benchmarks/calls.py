"""The one-line calls at full size, against a peer and against one thread."""

import sys
import time
import timeit
import warnings
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
import peers
from common import PRINT_PEAK_MB, THREADS, add_noise, in_new_process, psnr, race, report
from numba.extending import is_jitted
from restoring import shaken_lena
from skimage.restoration import richardson_lucy
from threadpoolctl import threadpool_limits

import sktframe
from sktframe import DDTFDenoiser, NonlocalFrameDeblur
from sktframe.solvers.patches.groups import Groups, Search


def _compare(peer, calls, repeats):
    """Report each call's time in units of the peer's, and what it gains from more threads."""
    name, other = peer
    rivals = {
        (label, n): partial(call, n_jobs=n) for label, call in calls.items() for n in (THREADS, 1)
    }
    with warnings.catch_warnings(action="ignore"):
        times = race({name: other, **rivals}, repeats)
    report(name, f"{times[name]:.3f} s")
    for label in calls:
        own = times[label, THREADS]
        ratios = f"{own / times[name]:.2f} of its time, {times[name] / own:.1f}x as fast"
        report(f"  {label}", f"{own:.3f} s, {ratios}; {times[label, 1] / own:.2f}x one thread")


def grey_picture(data):
    """512x512, sigma 25. Only the peers are told the level."""
    noisy, others = add_noise(data.grey("lena"), 25), peers.denoisers()
    calls = {
        "DDTFDenoiser()": lambda **jobs: DDTFDenoiser(**jobs).fit_transform(noisy),
        "denoise": partial(sktframe.denoise, noisy),
        "five passes": partial(sktframe.denoise, noisy, refine_passes=5),
    }
    for name, peer in others.items():
        _compare((name, partial(peer, noisy, 25)), calls, 3 if name == "bm3d" else 9)


def photographs(data):
    """Return 3000x4000 pictures, with white noise and with a phone's, and their clean twins."""
    phone = next(iter(data.pairs("pairs/tune/phone/*").values()))
    clean = data.colour()["kodim03"]

    def mirrored(x):
        return np.pad(x, [(0, 3000 - len(x)), (0, 4000 - x.shape[1]), (0, 0)], "symmetric")

    return {
        "white noise": (add_noise(mirrored(clean), 25).astype("f4"), mirrored(clean).astype("f4")),
        "a phone's noise": tuple(mirrored(x).astype("u1") for x in phone),
    }


def colour_photograph(data):
    """3000x4000 colour, mirrored out from a small picture."""
    for label, (noisy, clean) in photographs(data).items():
        peer = peers.MEANS, partial(peers.nonlocal_means, noisy.astype("f4"), 25)
        _compare(peer, {f"denoise, {label}": partial(sktframe.denoise, noisy)}, 1)
        report("    PSNR", f"{psnr(clean.astype('f4'), sktframe.denoise(noisy)):.2f} dB")
    (peak,) = in_new_process(f"""
import numpy as np, skimage.data, sktframe
from scipy.ndimage import gaussian_filter
noise = gaussian_filter(np.random.default_rng(0).normal(0, 30, (512, 512, 3)), (0.7, 0.7, 0))
small = (skimage.data.astronaut() + noise).clip(0, 255).astype("u1")
sktframe.denoise(np.pad(small, [(0, 2488), (0, 3488), (0, 0)], "symmetric"), n_jobs={THREADS})
{PRINT_PEAK_MB}""")
    report("the whole process, with correlated noise", f"{peak:.0f} MB")


def drifting_volume(data):
    """Return 32x256x256 voxels, whose slices pass from one picture to another as they drift."""
    first, last = data.grey("lena"), data.grey("boat")
    blends = (first + (last - first) * z / 31 for z in range(32))
    return np.array([x[128 + z // 2 :, 128 + z :][:256, :256] for z, x in enumerate(blends)])


def volume(data):
    """32x256x256, sigma 25, against the unrefined denoiser."""
    noisy = add_noise(drifting_volume(data), 25)
    plain = partial(DDTFDenoiser(spatial_ndim=3, n_jobs=THREADS).fit_transform, noisy)
    _compare(("unrefined", plain), {"denoise": partial(sktframe.denoise, noisy, spatial_ndim=3)}, 3)


def shaken_picture(data):
    """512x512, 19x19 PSF, against 50 Richardson-Lucy iterations."""
    blurred, kernel = shaken_lena(data, 512)
    calls = {
        "NonlocalFrameDeblur": lambda **n: NonlocalFrameDeblur(kernel, **n).fit_transform(blurred),
        "deblur with no PSF": partial(sktframe.deblur, blurred),
    }
    _compare(("richardson_lucy", partial(richardson_lucy, blurred, kernel, 50)), calls, 4)


def kernels(data):
    """One thread at 512x512: the share of `denoise` in kernels, and the group filter's rate."""
    noisy, spent = add_noise(data.grey("lena"), 25), []

    def timed(kernel, *arguments):
        start = time.perf_counter()
        result = kernel(*arguments)
        spent.append(time.perf_counter() - start)
        return result

    sktframe.denoise(noisy)
    with ExitStack() as patches:
        for name, module in list(sys.modules.items()):
            if name.startswith("sktframe.") and "._kernels" not in name:
                for key, value in vars(module).items():
                    if is_jitted(value):
                        patches.enter_context(patch.object(module, key, partial(timed, value)))
        total = timeit.timeit(partial(sktframe.denoise, noisy, n_jobs=1), number=10)
    report("in kernels", f"{sum(spent) / total:.0%}")

    plane, matrix = (noisy / 25).astype("f4"), np.ones((2048, 2048), "f4")
    groups = Groups(plane, Search((7, 7), 48, 7, (32, 32)))
    calls = {
        "sgemm": lambda: matrix @ matrix,
        "groups": partial(groups.filter, plane, plane + 0, 1),
    }
    with threadpool_limits(1):
        times = race(calls)
    (count, size), peak = groups.members.shape, 2 * 2048**3 / times["sgemm"] / 1e9
    # A symmetric product, an inverse, and a full product.
    rate = count * (3 * size**2 * 49 + size**3) / times["groups"] / 1e9
    report("a last pass, with its gathering and averaging", f"{rate:.0f} GFLOP/s, SGEMM {peak:.0f}")


SECTIONS = [grey_picture, colour_photograph, volume, shaken_picture, kernels]
