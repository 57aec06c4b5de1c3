name: sktframe
display_name: sktframe
contributions:
  commands:
    - id: sktframe.restore
      title: Restore an image
      python_name: sktframe.napari.widget:RestoreWidget
  widgets:
    - command: sktframe.restore
      display_name: Restore
