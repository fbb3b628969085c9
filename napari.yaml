name: napari-tvdenoise
display_name: TV Denoise
categories: [Image Processing]
contributions:
  commands:
    - id: napari-tvdenoise.denoise
      title: Denoise
      python_name: napari_tvdenoise.widgets.entries:Denoise
    - id: napari-tvdenoise.deblur
      title: Deblur (deconvolution)
      python_name: napari_tvdenoise.widgets.entries:Deblur
    - id: napari-tvdenoise.destripe
      title: Remove stripes
      python_name: napari_tvdenoise.widgets.entries:Destripe
    - id: napari-tvdenoise.decompose
      title: Split into cartoon and texture
      python_name: napari_tvdenoise.widgets.entries:Decompose
    - id: napari-tvdenoise.steered
      title: Steered weights
      python_name: napari_tvdenoise.widgets.entries:Steered
    - id: napari-tvdenoise.joint
      title: Joint weights (Ma)
      python_name: napari_tvdenoise.widgets.entries:JointWeights
    - id: napari-tvdenoise.diffusivity
      title: Adaptive diffusivity (Hsieh)
      python_name: napari_tvdenoise.widgets.entries:AdaptiveDiffusivity
    - id: napari-tvdenoise.three_norm
      title: Three norms (Chang and Che)
      python_name: napari_tvdenoise.widgets.entries:ThreeNorm
    - id: napari-tvdenoise.h_minus_one
      title: Adaptive H⁻¹ (Liu and Huang)
      python_name: napari_tvdenoise.widgets.entries:HMinusOne
    - id: napari-tvdenoise.inverse_gradient
      title: Inverse gradient (Li)
      python_name: napari_tvdenoise.widgets.entries:InverseGradient
    - id: napari-tvdenoise.edge_weighted
      title: Edge-weighted total variation
      python_name: napari_tvdenoise.widgets.entries:EdgeWeighted
    - id: napari-tvdenoise.rof
      title: Total variation (ROF)
      python_name: napari_tvdenoise.widgets.entries:ROF
    - id: napari-tvdenoise.llt
      title: Second order (LLT)
      python_name: napari_tvdenoise.widgets.entries:LLT
    - id: napari-tvdenoise.hybrid
      title: Hybrid of first and second order
      python_name: napari_tvdenoise.widgets.entries:Hybrid
    - id: napari-tvdenoise.tgv
      title: Total generalised variation (TGV)
      python_name: napari_tvdenoise.widgets.entries:TGV
    - id: napari-tvdenoise.folder
      title: Process a folder
      python_name: napari_tvdenoise.widgets.folder:FolderWidget
    - id: napari-tvdenoise.open
      title: Open with voxel size
      python_name: napari_tvdenoise.widgets.panels.opener:Opener
    - id: napari-tvdenoise.read
      title: Read an image with its voxel size
      python_name: napari_tvdenoise.widgets.contributions:get_reader
    - id: napari-tvdenoise.write
      title: Save an image with its voxel size
      python_name: napari_tvdenoise.widgets.contributions:write_layer
    - id: napari-tvdenoise.write_channels
      title: Save images as the channels of one, with its voxel size
      python_name: napari_tvdenoise.widgets.contributions:write_channels
    - id: napari-tvdenoise.cells
      title: Cells (3-D fluorescence, photon noise)
      python_name: napari_tvdenoise.widgets.contributions:cells
    - id: napari-tvdenoise.movie
      title: Movie (calcium time-lapse, photon noise)
      python_name: napari_tvdenoise.widgets.contributions:movie
    - id: napari-tvdenoise.widefield
      title: Widefield stack (to deblur)
      python_name: napari_tvdenoise.widgets.contributions:widefield
    - id: napari-tvdenoise.light_sheet
      title: Light sheet
      python_name: napari_tvdenoise.widgets.contributions:light_sheet
    - id: napari-tvdenoise.head
      title: Head (MRI phantom, Rician noise)
      python_name: napari_tvdenoise.widgets.contributions:head
    - id: napari-tvdenoise.photograph
      title: Photograph (texture, Gaussian noise)
      python_name: napari_tvdenoise.widgets.contributions:photograph
    - id: napari-tvdenoise.blurred
      title: Blurred coins, with their PSF
      python_name: napari_tvdenoise.widgets.contributions:blurred

  widgets:
    - command: napari-tvdenoise.denoise
      display_name: Denoise
    - command: napari-tvdenoise.deblur
      display_name: Deblur
    - command: napari-tvdenoise.destripe
      display_name: Remove stripes
    - command: napari-tvdenoise.decompose
      display_name: Cartoon and texture
    - command: napari-tvdenoise.steered
      display_name: Steered weights
    - command: napari-tvdenoise.joint
      display_name: Joint weights (Ma)
    - command: napari-tvdenoise.diffusivity
      display_name: Adaptive diffusivity (Hsieh)
    - command: napari-tvdenoise.three_norm
      display_name: Three norms (Chang and Che)
    - command: napari-tvdenoise.h_minus_one
      display_name: Adaptive H⁻¹ (Liu and Huang)
    - command: napari-tvdenoise.inverse_gradient
      display_name: Inverse gradient (Li)
    - command: napari-tvdenoise.edge_weighted
      display_name: Edge-weighted total variation
    - command: napari-tvdenoise.rof
      display_name: Total variation (ROF)
    - command: napari-tvdenoise.llt
      display_name: Second order (LLT)
    - command: napari-tvdenoise.hybrid
      display_name: Hybrid of first and second order
    - command: napari-tvdenoise.tgv
      display_name: Total generalised variation (TGV)
    - command: napari-tvdenoise.folder
      display_name: Process a folder
    - command: napari-tvdenoise.open
      display_name: Open with voxel size

  submenus:
    - id: napari-tvdenoise.deconvolution
      label: Deconvolution
    - id: napari-tvdenoise.models
      label: Total variation models

  menus:
    napari/layers/filter:
      - command: napari-tvdenoise.denoise
        group: 1_tasks
      - submenu: napari-tvdenoise.deconvolution
        group: 1_tasks
      - command: napari-tvdenoise.destripe
        group: 1_tasks
      - command: napari-tvdenoise.decompose
        group: 1_tasks
      - command: napari-tvdenoise.folder
        group: 1_tasks
      - submenu: napari-tvdenoise.models
        group: 2_models
    napari-tvdenoise.deconvolution:
      - command: napari-tvdenoise.deblur
    napari-tvdenoise.models:
      - command: napari-tvdenoise.steered
      - command: napari-tvdenoise.joint
      - command: napari-tvdenoise.diffusivity
      - command: napari-tvdenoise.three_norm
      - command: napari-tvdenoise.h_minus_one
      - command: napari-tvdenoise.inverse_gradient
      - command: napari-tvdenoise.edge_weighted
      - command: napari-tvdenoise.rof
      - command: napari-tvdenoise.llt
      - command: napari-tvdenoise.hybrid
      - command: napari-tvdenoise.tgv
    napari/file/io_utilities:
      - command: napari-tvdenoise.open

  # A second reader of TIFF, PNG or folders would make napari ask which to use, every
  # time. Those open through "Open with voxel size" instead.
  readers:
    - command: napari-tvdenoise.read
      accepts_directories: false
      filename_patterns:
        # None that napari reads well itself, and none as general as *.xml or *.h5.
        [
          "*.nii", "*.nii.gz", "*.nrrd", "*.nhdr", "*.mha", "*.mhd", "*.dcm", "*.ima", "*DICOMDIR",
          "*.mrc", "*.mrcs", "*.map", "*.map.gz", "*.rec", "*.st", "*.czi", "*.nd2", "*.lif", "*.ims",
          "*.mgz", "*.mgh", "*.par", "*.PAR", "*.dv", "*.r3d", "*.stk", "*.oib", "*.oif", "*.dm4",
          "*zarr.json", "*.zattrs", "*.zarr.zip", "*.ozx",
        ]

  writers:
    - command: napari-tvdenoise.write
      display_name: With voxel size
      layer_types: [image]
      filename_extensions: [.ome.tif, .ome.tiff, .ome.zarr, .nii, .nii.gz, .nrrd, .mrc]
    # napari's own writer has .tif for one layer, and nothing for several.
    - command: napari-tvdenoise.write_channels
      display_name: As channels, with voxel size
      layer_types: ["image{2,4096}"]
      filename_extensions: [.tif, .tiff, .ome.tif, .ome.tiff, .ome.zarr, .nii, .nii.gz, .nrrd]

  sample_data:
    - key: cells
      display_name: Cells (3-D fluorescence, photon noise)
      command: napari-tvdenoise.cells
    - key: movie
      display_name: Movie (calcium time-lapse, photon noise)
      command: napari-tvdenoise.movie
    - key: widefield
      display_name: Widefield stack (to deblur)
      command: napari-tvdenoise.widefield
    - key: light_sheet
      display_name: Light sheet
      command: napari-tvdenoise.light_sheet
    - key: head
      display_name: Head (MRI phantom, Rician noise)
      command: napari-tvdenoise.head
    - key: photograph
      display_name: Photograph (texture, Gaussian noise)
      command: napari-tvdenoise.photograph
    - key: blurred
      display_name: Blurred coins, with their PSF
      command: napari-tvdenoise.blurred
