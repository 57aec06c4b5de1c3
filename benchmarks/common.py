"""Data, timing and tables for the benchmarks."""

import argparse
import csv
import platform
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image

SMALL = ["cameraman", "house", "peppers", "starfish", "monarch", "airplane", "parrot"]
SET12 = [*SMALL, "lena", "barbara", "boat", "man", "couple"]


class Data:
    """The data folder and the papers' tables; docs/benchmarks.md describes both."""

    def __init__(self, folder, published):
        self.folder, self.published = folder, published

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
                _read(str(path).replace("_noisy", "_gt")),
            )
            for path in sorted(self.folder.glob(f"{pattern}_noisy.*"))
        }

    def rows(self, paper, tables=None, method=None):
        """Return the published rows whose image is in the folder."""
        if self.published is None:
            raise SystemExit("This section needs the papers' tables: pass --published CSV.")
        return [
            {**row, "sigma": float(row["sigma"]), "psnr": float(row["psnr"])}
            for row in _read_csv(self.published)
            if row["paper"] == paper
            and (tables is None or row["table"] in tables)
            and method in (None, row["method"])
            and self.has(row["image"])
        ]


def _read(path):
    return np.asarray(Image.open(path), float)


@cache
def _read_csv(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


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
    parser.add_argument("--published", type=Path, help="the papers' tables, as CSV")
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    arguments = parser.parse_args()
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, {platform.machine()}")
    for name in arguments.only:
        print(f"{name}: {by_name[name].__doc__}", flush=True)
        by_name[name](Data(arguments.data, arguments.published))
