"""Draw the README's picture."""

from pathlib import Path

import numpy as np
from PIL import Image
from skimage.data import astronaut

from sktframe import DDTFDenoiser
from sktframe.cli.demo import camera_noise

noisy = camera_noise(astronaut()[:300, 30:430].astype(float), np.random.default_rng(0))
restored = DDTFDenoiser(refine="nonlocal", channel_axis=-1).fit_transform(noisy)
sheet = np.hstack([noisy, np.full((len(noisy), 6, 3), 255), restored])
picture = Image.fromarray(np.rint(sheet).clip(0, 255).astype(np.uint8))
picture.save(Path(__file__).parent / "images" / "before-after.jpg", quality=92, subsampling=0)
