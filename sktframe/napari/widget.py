"""The dock widget: controls, a preview of what is in view, and runs in a worker."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import napari
import numpy as np
from magicgui import widgets
from napari.layers import Image, Labels
from napari.qt.threading import create_worker
from napari.utils.notifications import show_error, show_warning
from qtpy.QtCore import QTimer

from sktframe import psf
from sktframe._core.typing import Array, Region
from sktframe.napari import tasks

_PREVIEW = "sktframe preview"
_PREVIEW_SIDE = 768  # At most, so that it keeps up with the slider.
_NEIGHBOURS = 4  # Slices or frames on either side of the one that is shown.
_PAUSE_MS = 150
_BLURS = "estimated", "from a layer", "from points in a layer", "widefield", "confocal"
_ROLES = tasks.PAGES, tasks.DEPTH, tasks.TIME, tasks.CHANNELS


class _CancelledError(Exception):
    """The user has ended a run."""


def _finest(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def _voxel(layer: Any, axes: list[int]) -> tuple[float, ...]:
    """Return the spacing in micrometres, which a layer without units is taken to be in."""
    units = [1 * layer.units[axis] for axis in axes]
    factors = [own.m_as("um") if own.check("[length]") else 1 for own in units]
    if all(own.check("[length]") is False for own in units) and (layer.scale[axes] == 1).all():
        raise ValueError("The optics need the pixel size: set the layer's scale, in micrometres.")
    return tuple((layer.scale[axes] * factors).tolist())


class RestoreWidget(widgets.Container):
    """Denoise, deblur, inpaint or despeckle an image layer."""

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer, self._stop, self._done = viewer, threading.Event(), 0.0
        self._worker: Any = None
        self._next: Callable[[], None] | None = None  # It waits for the worker.
        self._is_previewing = False
        self.task = widgets.ComboBox(
            label="task", choices=("denoise", "deblur", "inpaint", "despeckle")
        )
        self.image = widgets.ComboBox(label="image", choices=partial(self._layers, Image))
        self.axes: Any = widgets.Container(label="axes")
        self.strength = widgets.FloatSlider(value=1, min=0.2, max=4, step=0.05)
        self.holes = widgets.ComboBox(
            label="holes", choices=partial(self._layers, Labels), nullable=True
        )
        self.blur = widgets.ComboBox(label="PSF", choices=_BLURS)
        self.kernel = widgets.ComboBox(label="its layer", choices=partial(self._layers, Image))
        self.aperture = widgets.FloatSpinBox(label="NA", value=1.4, min=0.01, max=1.7, step=0.05)
        self.wavelength = widgets.SpinBox(label="emission (nm)", value=520, min=200, max=2000)
        self.preview = widgets.CheckBox(text="preview what is in view")
        self.removed = widgets.CheckBox(text="add what was removed")
        self.errors = widgets.CheckBox(text="add the expected error")
        self.start, self.cancel = (widgets.PushButton(text=text) for text in ("Run", "Cancel"))
        self.progress, self.status = widgets.ProgressBar(max=100), widgets.Label()
        self.status.native.setWordWrap(True)
        self._settings: list[Any] = [
            *(self.task, self.image, self.axes, self.strength, self.holes, self.blur),
            *(self.kernel, self.aperture, self.wavelength, self.preview),
        ]
        self.extend([*self._settings, self.removed, self.errors])
        self.extend([self.start, self.cancel, self.progress, self.status])
        self._pause, self._poll = QTimer(self.native), QTimer(self.native)
        self._pause.setSingleShot(True)
        self._pause.timeout.connect(self._show_preview)
        self._poll.timeout.connect(self._show_progress)
        self.image.changed.connect(self._read_axes)
        for control in self._settings:
            control.changed.connect(self._on_change)
        self.start.clicked.connect(self._run)
        self.cancel.clicked.connect(self._cancel)
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed):
            event.connect(self.reset_choices)
        for event in (viewer.dims.events.current_step, viewer.scene.camera.events):
            event.connect(self._on_move)
        self._read_axes()
        self._on_change()
        self._finished()

    @property
    def is_busy(self) -> bool:
        """Whether a run or a preview is under way, or about to start."""
        return self._worker is not None or self._pause.isActive()

    def _layers(self, kind: type, _: Any) -> list[tuple[str, Any]]:
        named = [(own.name, own) for own in self._viewer.layers if own.name != _PREVIEW]
        return [(name, own) for name, own in named if isinstance(own, kind)]

    def _read_axes(self) -> None:
        self.axes.clear()
        if (layer := self.image.value) is not None:
            labels = list(layer.axis_labels)
            shown = self._viewer.dims.axis_labels[-layer.ndim :]
            labels = [
                own if own.isalpha() else other for own, other in zip(labels, shown, strict=True)
            ]
            roles = tasks.guessed_roles(labels, list(layer.scale))
            for label, size, role in zip(labels, _finest(layer).shape, roles, strict=False):
                self.axes.append(
                    widgets.ComboBox(label=f"{label} ({size})", choices=_ROLES, value=role)
                )
        self.axes.visible = len(self.axes) > 0

    def _on_change(self) -> None:
        is_denoising, is_blur = (
            self.task.value in ("denoise", "despeckle"),
            self.task.value == "deblur",
        )
        self.strength.label = "noise level (1 is as found)" if is_denoising else "alpha"
        self.holes.visible, self.errors.visible = not is_denoising, is_denoising
        self.blur.visible = is_blur
        self.kernel.visible = is_blur and self.blur.value.endswith("layer")
        self.aperture.visible = self.wavelength.visible = is_blur and self.blur.value in _BLURS[3:]
        if not self.preview.value:
            self._remove_preview()
        self._on_move()

    def _on_move(self, *_: Any) -> None:
        if self.preview.value:
            self._pause.start(_PAUSE_MS)

    def _remove_preview(self) -> None:
        if _PREVIEW in self._viewer.layers:
            self._viewer.layers.remove(_PREVIEW)

    def _psf(self, layer: Any, roles: list[str]) -> Callable[[], Any]:
        """Return what makes the PSF, which may take a while."""
        kind = self.blur.value
        if kind == "estimated":
            return lambda: "auto"
        if kind.endswith("layer"):
            pixels = _finest(self.kernel.value)
            read = psf.from_points if "points" in kind else np.asarray
            return lambda: read(np.squeeze(np.asarray(pixels)))
        axes = [axis for axis, role in enumerate(roles) if role == tasks.DEPTH] + [-2, -1]
        lens = self.aperture.value, self.wavelength.value / 1000, _voxel(layer, axes)
        return partial(getattr(psf, kind), *lens)

    def _launch(self, is_preview: bool) -> None:
        """Start a worker, once any preview has stopped."""
        if self._worker is not None:
            if self._is_previewing and not (is_preview and self._next):
                self._next = partial(self._launch, is_preview)
                self._stop.set()
            return
        try:
            work, deliver = self._prepared(is_preview)
        except ValueError as error:
            return self._failed(error)
        self._stop.clear()
        self._done, self._is_previewing, self.status.value = 0.0, is_preview, ""
        self.start.enabled, self.cancel.enabled = is_preview, not is_preview
        connections = {"returned": deliver, "errored": self._failed, "finished": self._finished}
        self._worker = create_worker(work, _connect=connections, _ignore_errors=True)
        self._poll.start(100)

    def _prepared(self, is_preview: bool) -> tuple[Callable[[], tasks.Result], Callable[..., None]]:
        if (layer := self.image.value) is None:
            raise ValueError("There is no image layer to restore.")
        task, roles, holes = self.task.value, [axis.value for axis in self.axes], self.holes.value
        is_denoising = task in ("denoise", "despeckle")
        request = tasks.Request(
            task,
            _finest(layer),
            roles,
            layer.rgb,
            self.strength.value,
            None if is_denoising or holes is None else _finest(holes),
            is_denoising and self.errors.value,
        )
        if task == "inpaint" and holes is None and request.data.dtype.kind != "f":
            raise ValueError(
                "No pixel is missing: paint the holes in a labels layer, and choose it."
            )
        kernel = self._psf(layer, roles) if task == "deblur" else None
        deliver = partial(self._add_results, layer, request)
        if is_preview:
            request = request.within(region := self._in_view(layer, roles))
            deliver = partial(self._add_preview, layer, region)

        def work() -> tasks.Result:
            settings = {"psf": kernel()} if kernel else {}
            return tasks.run(replace(request, settings=settings), self._report)

        return work, deliver

    def _report(self, share: float) -> None:
        self._done = share
        if self._stop.is_set():
            raise _CancelledError

    def _show_progress(self) -> None:
        self.progress.value = min(int(100 * self._done), 100)

    def _in_view(self, layer: Any, roles: list[str]) -> Region:
        shape, region = _finest(layer).shape, []
        if list(self._viewer.dims.displayed) != list(range(self._viewer.dims.ndim))[-2:]:
            raise ValueError("The preview needs a flat view of the last two axes.")
        point = np.rint(layer.world_to_data(self._viewer.dims.point)).astype(int)
        for role, at, size in zip(
            roles, point.clip(0, np.subtract(shape[: layer.ndim], 1)), shape, strict=False
        ):
            reach = {tasks.PAGES: 0, tasks.CHANNELS: size}.get(role, _NEIGHBOURS)
            region.append(slice(max(at - reach, 0), at + reach + 1))
        corners = (
            layer.corner_pixels[:, -2:]
            * np.asarray(layer.downsample_factors)[layer.data_level][-2:]
        )
        for (first, last), size in zip(corners.T.astype(int), shape[len(roles) :], strict=False):
            side = min(int(np.clip(last + 1 - first, 64, _PREVIEW_SIDE)), size)
            start = int(np.clip((first + last + 1 - side) // 2, 0, size - side))
            region.append(slice(start, start + side))
        return tuple(region)

    def _add(self, layer: Any, data: Array, name: str, is_alike: bool = True) -> Any:
        """Add a layer that lies where another does; if it is alike, with the same look."""
        names = ["scale", "translate", "rotate", "shear", "affine", "units", "axis_labels", "rgb"]
        names += ["contrast_limits", "colormap", "gamma", "blending"] * (is_alike and not layer.rgb)
        if layer.rgb and is_alike and layer.dtype.kind == "u":  # Floats are shown from 0 to 1.
            data = np.rint(data).clip(0, np.iinfo(layer.dtype).max).astype(layer.dtype)
        options = {own: getattr(layer, own) for own in names}
        return self._viewer.add_image(data, name=name, **options)

    def _add_preview(self, layer: Any, region: Region, result: tasks.Result) -> None:
        if not self.preview.value or self._stop.is_set():
            return
        selected = list(self._viewer.layers.selection)
        corner = np.subtract(
            layer.data_to_world([part.start for part in region]),
            layer.data_to_world([0] * layer.ndim),
        )
        self._remove_preview()
        shown = self._add(layer, result.restored, _PREVIEW)
        shown.translate = layer.translate + corner
        self._viewer.layers.selection = [own for own in selected if own in self._viewer.layers]
        self.status.value = " ".join(result.messages)

    def _add_results(self, layer: Any, request: tasks.Request, result: tasks.Result) -> None:
        self.preview.value, self._done = False, 1.0
        if self.removed.value:
            removed = np.asarray(request.data) - result.restored
            self._add(layer, removed, f"{layer.name} removed", False).visible = False
        if result.errors is not None:
            self._add(layer, result.errors, f"{layer.name} error", False).visible = False
        self._add(layer, result.restored, f"{layer.name} {request.task}")
        self.status.value = " ".join(result.messages) or "Done."
        for message in result.messages:
            show_warning(message)

    def _failed(self, error: Exception) -> None:
        if not isinstance(error, _CancelledError):
            self.status.value = str(error) or type(error).__name__
            show_error(self.status.value)

    def _finished(self) -> None:
        self._poll.stop()
        self._show_progress()
        self._worker, waiting, self._next = None, self._next, None
        self.start.enabled, self.cancel.enabled = True, False
        if waiting:
            waiting()

    def _show_preview(self) -> None:
        if self.preview.value:
            self._launch(True)

    def _run(self) -> None:
        self._next = None
        self._launch(False)

    def _cancel(self) -> None:
        self._stop.set()
        self.status.value = "Cancelled."
