"""Data, timing and tables for the benchmarks."""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numba
import numpy as np
from PIL import Image

SMALL = ["cameraman", "house", "peppers", "starfish", "monarch", "airplane", "parrot"]
SET12 = [*SMALL, "lena", "barbara", "boat", "man", "couple"]
THREADS = min(2, numba.config.NUMBA_NUM_THREADS)
PUBLISHED = tomllib.loads(Path(__file__).with_name("published.toml").read_text(encoding="utf-8"))

# Given a processor's name alone, Numba still uses every feature of the host.
AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+sse4.2,+popcnt,+avx,+avx2,+fma,+f16c,+bmi,+bmi2,+lzcnt,+movbe",
}


class Data:
    """The data folder, which docs/benchmarks.md describes."""

    def __init__(self, folder):
        self.folder = folder

    def has(self, name):
        return (self.folder / "grey" / f"{name}.png").exists()

    def grey(self, name):
        return np.asarray(Image.open(self.folder / "grey" / f"{name}.png").convert("L"), float)

    def colour(self):
        paths = sorted((self.folder / "colour").glob("*.png"))
        return {path.stem: np.asarray(Image.open(path).convert("RGB"), float) for path in paths}

    def bsd68(self):
        return [_read(path) for path in sorted((self.folder / "bsd68").glob("*.png"))]

    def pairs(self, pattern):
        """Return noisy images and their references, by the name that the two share."""
        return {
            path.stem.removesuffix("_noisy"): (
                _read(path),
                _read(next(path.parent.glob(path.stem.replace("_noisy", "_gt.*")))),
            )
            for path in sorted(self.folder.glob(f"{pattern}_noisy.*"))
        }

    def rows(self, table, method=None):
        """Return the figures of a table in published.toml whose image is in the folder."""
        return [
            {"method": name, "image": image, "psnr": figure, **case}
            for name, images in PUBLISHED[table]["psnr"].items()
            for image, figures in images.items()
            for case, figure in zip(PUBLISHED[table]["columns"], figures, strict=True)
            if method in (None, name) and self.has(image) and not np.isnan(figure)
        ]


def _read(path):
    return np.asarray(Image.open(path), float)


def add_noise(clean, sigma):
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)


def psnr(clean, restored, peak=255.0):
    return float(10 * np.log10(peak**2 / np.mean((restored - clean) ** 2)))


def race(calls, repeats=7):
    """Return each call's shortest time. Calls take turns, so drift in the machine hits all."""
    times = {name: [] for name in calls}
    for _ in range(repeats + 1):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {name: min(seconds[1:]) for name, seconds in times.items()}


def in_new_process(script, python=sys.executable, env=None):
    """Run a script and return the numbers that it prints."""
    done = subprocess.run(
        [python, "-c", script], check=True, stdout=subprocess.PIPE, text=True, env=env
    )
    return [float(word) for word in done.stdout.split()]


# VmHWM belongs to the new program alone, whereas ru_maxrss inherits the parent's peak.
PRINT_PEAK_MB = "print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1e3)"


def report(label, value):
    print(f"  {label:<62} {value}", flush=True)


def report_gaps(label, gaps):
    report(
        f"{label} ({len(gaps)} cases)", f"mean {np.mean(gaps):+.3f} dB, worst {np.min(gaps):+.2f}"
    )


def main(description, sections):
    """Run the sections named on the command line, or all of them."""
    by_name = {section.__name__: section for section in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the data folder")
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    parser.add_argument("--avx2", action="store_true", help="compile the kernels without AVX-512")
    arguments = parser.parse_args()
    if arguments.avx2:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, sys.argv[0], arguments.data, "--only", *arguments.only]
            done = subprocess.run(command, env={**os.environ, **AVX2, "NUMBA_CACHE_DIR": cache})
        raise SystemExit(done.returncode)
    print(
        f"Python {platform.python_version()}, NumPy {np.__version__}, Numba {numba.__version__}, "
        f"{platform.machine()}, compiled for {numba.config.CPU_NAME or 'the host'}"
    )
    for name in arguments.only:
        print(f"{name}: {by_name[name].__doc__}", flush=True)
        by_name[name](Data(arguments.data))
