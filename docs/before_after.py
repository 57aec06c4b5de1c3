"""Draw the README's picture."""

from pathlib import Path

import numpy as np
from PIL import Image
from skimage.data import astronaut

from sktframe import DDTFDenoiser

clean = astronaut()[:300, 30:430]
noisy = clean + np.random.default_rng(0).normal(0, 35, clean.shape)
restored = DDTFDenoiser(refine="nonlocal", channel_axis=-1).fit_transform(noisy)
sheet = np.hstack([noisy, np.full((len(clean), 6, 3), 255), restored])
picture = Image.fromarray(np.rint(sheet).clip(0, 255).astype(np.uint8))
picture.save(Path(__file__).parent / "images" / "before-after.jpg", quality=92, subsampling=0)
