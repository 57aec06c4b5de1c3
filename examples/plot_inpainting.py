"""
Inpainting
==========

Restorers fill in NaN. With ``sigma=0`` the other pixels stay exactly as they are.
"""

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image, ImageDraw
from skimage import data

from sktframe import NonlocalFrameDeblur
from sktframe.plot import plot_comparison

clean, rng = data.astronaut()[20:244, 110:334], np.random.default_rng(0)

damage = Image.new("L", (224, 224))
pen = ImageDraw.Draw(damage)
for top in range(10, 224, 44):
    pen.text((6, top), "tight frames mend this", fill=255, font_size=20)
    pen.line(list(224 * rng.random(4)), fill=255, width=2)

masks = {"Half missing": rng.random((224, 224)) < 0.5, "Scratches and text": np.array(damage) > 99}
for title, mask in masks.items():
    holed = np.where(mask[..., None], np.nan, clean)
    restored = NonlocalFrameDeblur(sigma=0, channel_axis=-1).fit_transform(holed)
    plot_comparison({title: np.nan_to_num(holed), "Restored": restored}, clean=clean)
plt.show()
