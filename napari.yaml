name: napari-tvdenoise
