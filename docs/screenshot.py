"""Write the manual's picture of the napari plug-in. It needs a display."""

from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtTest import QTest
from skimage import data

viewer = napari.Viewer()
viewer.window.resize(1250, 720)
clean = (255 - data.immunohistochemistry()[..., 2]) ** 2.0 / 2000
viewer.add_image(np.random.default_rng(0).poisson(clean), name="cells", scale=(0.2, 0.2))
_, widget = viewer.window.add_plugin_dock_widget("sktframe", "Restore")
widget.removed.value = widget.errors.value = True
widget.start.native.click()
while widget.is_busy:
    QTest.qWait(100)
viewer.layers["cells denoise"].translate = (0, 105)
viewer.reset_view()
QTest.qWait(500)
picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
picture.save(Path(__file__).parent / "images" / "napari.jpg", quality=85)
viewer.close()
