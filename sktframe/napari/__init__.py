"""The napari plug-in: `tasks` has the work, and `widget` the controls."""
