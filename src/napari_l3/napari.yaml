name: napari-l3
display_name: L3 imaging
categories: ["Image Processing", "IO"]
contributions:
  commands:
    - id: napari-l3.get_reader
      title: Open a raw mosaic or a spectral cube
      python_name: napari_l3.plugin.reader:get_reader
    - id: napari-l3.bayer_histology
      title: Bayer histology sample
      python_name: napari_l3.plugin.samples:bayer_histology
    - id: napari-l3.apply
      title: Apply
      python_name: napari_l3.plugin.apply:ApplyPanel
    - id: napari-l3.write_image
      title: Save with wavelengths, pixel size and how it was made
      python_name: napari_l3.plugin.writers:write_image
  readers:
    - command: napari-l3.get_reader
      accepts_directories: true
      filename_patterns:
        ["*.3fr", "*.ari", "*.arq", "*.arw", "*.bay", "*.bil", "*.bin", "*.bip", "*.bmp", "*.bsq",
         "*.btf", "*.cap", "*.cr2", "*.cr3", "*.crw", "*.cs1", "*.dat", "*.dc2", "*.dcr", "*.dcs",
         "*.dng", "*.drf", "*.erf", "*.fff", "*.fit", "*.fits", "*.fts", "*.fz", "*.gpr", "*.h5",
         "*.hdf5", "*.hdr", "*.he5", "*.ia", "*.iiq", "*.img", "*.k25", "*.kc2", "*.kdc", "*.mat",
         "*.mdc", "*.mef", "*.mos", "*.mrw", "*.nef", "*.npy", "*.npz", "*.nrw", "*.orf", "*.ori",
         "*.pef", "*.pgm", "*.png", "*.pnm", "*.ppm", "*.ptx", "*.pxn", "*.qtk", "*.raf", "*.raw",
         "*.rdc", "*.rw2", "*.rwl", "*.ser", "*.sr2", "*.srf", "*.srw", "*.sti", "*.tf2", "*.tf8",
         "*.tif", "*.tiff", "*.x3f", "*.zarr"]
  writers:
    - command: napari-l3.write_image
      layer_types: ["image"]
      filename_extensions: [".ome.tif", ".ome.tiff", ".ome.zarr", ".hdr", ".tif", ".tiff", ".png"]
      display_name: OME-TIFF, OME-Zarr, ENVI, TIFF or PNG
  sample_data:
    - command: napari-l3.bayer_histology
      key: bayer_histology
      display_name: Bayer histology (simulated)
  widgets:
    - command: napari-l3.apply
      display_name: Apply
