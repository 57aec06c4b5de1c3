"""``sktframe demo``: degrade two bundled photographs, restore them, and draw the result."""

import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter
from skimage.data import astronaut, camera

from sktframe import psf
from sktframe._core.typing import Array
from sktframe.functions import deblur, denoise
from sktframe.metrics import psnr
from sktframe.noise import identify

_CAPTION_HEIGHT, _GAP, _COLUMNS = 34, 6, 3


def camera_noise(photo: Array, rng: np.random.Generator) -> Array:
    """Return an RGB photograph with noise like that of a camera at a high ISO setting.

    It is strongest in the middle tones, grainy in luminance, and blotchy in colour.
    """
    grain = gaussian_filter(rng.normal(size=(*photo.shape[:2], 1)), (0.7, 0.7, 0))
    blotches = gaussian_filter(rng.normal(size=photo.shape), (1.8, 1.8, 0))
    level = 6 + 6 * np.sin(np.pi * (photo / 255) ** 0.7)
    noise = level * (grain / grain.std() + 0.7 * blotches / blotches.std())
    return np.clip(np.rint(photo + noise), 0, 255)


def _restore(label: str, restore: Any, degraded: Array, clean: Array) -> tuple[str, Array]:
    with warnings.catch_warnings(action="ignore"):
        restore(degraded[:160, 160:320])  # Compile outside the timing.
    start = time.perf_counter()
    restored = restore(degraded)
    seconds = time.perf_counter() - start
    return _report(label, restored, clean, f" in {seconds:.2f} s")


def _report(label: str, image: Array, clean: Array, timing: str = "") -> tuple[str, Array]:
    caption = f"{label}: PSNR {psnr(clean, image, data_range=255):.2f} dB{timing}"
    print(caption, flush=True)
    return caption, image


def _draw(panels: list[tuple[str, Array]], size: int) -> Image.Image:
    width, height = size + _GAP, size + _CAPTION_HEIGHT
    sheet = Image.new(
        "RGB", (_COLUMNS * width - _GAP, -(-len(panels) // _COLUMNS) * height), "white"
    )
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(20)
    for index, (caption, pixels) in enumerate(panels):
        left, top = index % _COLUMNS * width, index // _COLUMNS * height
        panel = Image.fromarray(np.clip(np.rint(pixels), 0, 255).astype(np.uint8))
        sheet.paste(
            panel.resize((size, size), Image.Resampling.NEAREST), (left, top + _CAPTION_HEIGHT)
        )
        pen.text((left + 2, top + 7), caption, fill=0, font=font)
    return sheet


def run_demo(folder: Path) -> None:
    """Print PSNR and time, and write ``demo.png`` into ``folder``."""
    folder.mkdir(parents=True, exist_ok=True)
    photo, rng = astronaut().astype(np.float64), np.random.default_rng(0)
    noisy = camera_noise(photo, rng)
    panels = [_report("Noisy", noisy, photo), _restore("Denoised", denoise, noisy, photo)]
    print(f"Found {identify(noisy, channel_axis=-1)}", flush=True)
    panels.append(("What was removed, times 4", 127.5 + 4 * (noisy - panels[-1][1])))
    clean, kernel = camera().astype(np.float64), psf.motion(15, 30)
    blurred = psf.blur(clean, kernel) + rng.normal(0, 2, clean.shape)
    panels.append(_report("Blurred", blurred, clean))
    panels.append(_restore("Deblurred", partial(deblur, psf=kernel), blurred, clean))
    panels.append(("Original", clean))
    _draw(panels, len(clean)).save(folder / "demo.png")
    print(f"Wrote {folder / 'demo.png'}")
