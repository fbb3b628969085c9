site_name: napari-tvdenoise
site_description: Adaptive total-variation denoising with nothing to tune
use_directory_urls: false
strict: true
exclude_docs: "*.py"
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Getting started:
      - Overview: index.md
      - In napari: tutorial.md
      - In Python: library.md
      - The command, folders and large volumes: files.md
  - By kind of data:
      - Fluorescence: fluorescence.md
      - Movies, series and colour: series.md
      - Electron microscopy: electron-microscopy.md
      - Light sheet: light-sheet.md
      - MRI and CT: mri-and-ct.md
  - By task:
      - Measuring: measuring.md
      - Deconvolution: deconvolution.md
      - Stripes: stripes.md
      - The report: report.md
      - Choosing a model: models.md
  - How it works:
      - Methods: methods.md
      - Noise: noise.md
      - The papers' tables: papers.md
      - Quality: quality.md
      - Speed: speed.md
      - Design: design.md
  - Reference:
      - Functions and classes: reference.md
      - Parameters and maps: parameters.md
      - Formats: formats.md
