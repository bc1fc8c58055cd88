name: napari-l3
display_name: L3 imaging
categories: ["Image Processing", "IO"]
contributions:
  commands:
    - id: napari-l3.get_reader
      title: Open a raw mosaic or a spectral cube
      python_name: napari_l3.plugin.reader:get_reader
    - id: napari-l3.write_image
      title: Save with wavelengths, pixel size and how it was made
      python_name: napari_l3.plugin.writers:write_image
    - id: napari-l3.bayer_histology
      title: Bayer histology sample
      python_name: napari_l3.plugin.samples:bayer_histology
    - id: napari-l3.low_light_rgbw
      title: Low-light RGBW sample
      python_name: napari_l3.plugin.samples:low_light_rgbw
    - id: napari-l3.snapshot_4x4
      title: 4x4 snapshot frame sample
      python_name: napari_l3.plugin.samples:snapshot_4x4
    - id: napari-l3.aberrated_beads
      title: Aberrated beads sample
      python_name: napari_l3.plugin.samples:aberrated_beads
    - id: napari-l3.gigapixel_slide
      title: Gigapixel slide sample
      python_name: napari_l3.plugin.samples:gigapixel_slide
    - id: napari-l3.open
      title: Open
      python_name: napari_l3.plugin.panels.open:OpenPanel
    - id: napari-l3.apply
      title: Apply
      python_name: napari_l3.plugin.panels.apply:ApplyPanel
    - id: napari-l3.bands
      title: Bands
      python_name: napari_l3.plugin.panels.bands:BandsPanel
    - id: napari-l3.train
      title: Train
      python_name: napari_l3.plugin.panels.train:TrainPanel
    - id: napari-l3.measure
      title: Measure
      python_name: napari_l3.plugin.panels.measure:MeasurePanel
    - id: napari-l3.batch
      title: Batch
      python_name: napari_l3.plugin.panels.batch:BatchPanel
    - id: napari-l3.inspect
      title: Inspect
      python_name: napari_l3.plugin.panels.inspect:InspectPanel
    - id: napari-l3.design_sensor
      title: Design a sensor
      python_name: napari_l3.plugin.panels.design:DesignPanel
    - id: napari-l3.spectra
      title: Spectra
      python_name: napari_l3.plugin.panels.spectra:SpectraPanel
    - id: napari-l3.restore
      title: Restore
      python_name: napari_l3.plugin.panels.restore:RestorePanel
    - id: napari-l3.chart
      title: Chart
      python_name: napari_l3.plugin.panels.chart:ChartPanel
    - id: napari-l3.classify
      title: Classify
      python_name: napari_l3.plugin.panels.classify:ClassifyPanel
    - id: napari-l3.views
      title: Views
      python_name: napari_l3.plugin.panels.views:ViewsPanel
  readers:
    - command: napari-l3.get_reader
      accepts_directories: true
      filename_patterns:
        ["*.3fr", "*.ari", "*.arq", "*.arw", "*.avi", "*.bay", "*.bil", "*.bin", "*.bip", "*.bmp",
         "*.bsq", "*.btf", "*.cap", "*.cine", "*.cr2", "*.cr3", "*.crw", "*.cs1", "*.czi", "*.dat",
         "*.dc2", "*.dcr", "*.dcs", "*.dng", "*.drf", "*.erf", "*.fff", "*.fit", "*.fit.gz",
         "*.fits", "*.fits.gz", "*.fts", "*.fts.gz", "*.fz", "*.gpr", "*.h5", "*.hdf", "*.hdf5",
         "*.hdr", "*.he5", "*.ia", "*.iiq", "*.img", "*.img.gz", "*.jpeg", "*.jpg", "*.k25",
         "*.kc2", "*.kdc", "*.l3z", "*.lif", "*.mat", "*.mdc", "*.mef", "*.mos", "*.mrw", "*.nc", "*.nc4",
         "*.nd2", "*.nef", "*.npy", "*.npz", "*.nrw", "*.orf", "*.ori", "*.pef", "*.pgm", "*.png",
         "*.pnm", "*.ppm", "*.ptx", "*.pxn", "*.qtk", "*.raf", "*.raw", "*.raw.xml", "*.rdc",
         "*.rw2", "*.rwl", "*.seq", "*.ser", "*.sr2", "*.srf", "*.srw", "*.sti", "*.tf2", "*.tf8",
         "*.tif", "*.tiff", "*.webp", "*.x3f", "*.zarr"]
  writers:
    - command: napari-l3.write_image
      layer_types: ["image"]
      filename_extensions:
        [".ome.tif", ".ome.tiff", ".ome.zarr", ".hdr", ".tif", ".tiff", ".png", ".l3z"]
      display_name: OME-TIFF, OME-Zarr, ENVI, TIFF, PNG or L3Z
  sample_data:
    - command: napari-l3.bayer_histology
      key: bayer_histology
      display_name: Bayer histology (simulated)
    - command: napari-l3.low_light_rgbw
      key: low_light_rgbw
      display_name: Low-light RGBW (simulated)
    - command: napari-l3.snapshot_4x4
      key: snapshot_4x4
      display_name: 4x4 snapshot frame (simulated)
    - command: napari-l3.aberrated_beads
      key: aberrated_beads
      display_name: Aberrated beads (simulated)
    - command: napari-l3.gigapixel_slide
      key: gigapixel_slide
      display_name: Gigapixel slide (simulated)
  widgets:
    - command: napari-l3.open
      display_name: Open
    - command: napari-l3.apply
      display_name: Apply
    - command: napari-l3.measure
      display_name: Measure
    - command: napari-l3.batch
      display_name: Batch
    - command: napari-l3.bands
      display_name: Bands
    - command: napari-l3.train
      display_name: Train
    - command: napari-l3.inspect
      display_name: Inspect
    - command: napari-l3.design_sensor
      display_name: Design a sensor
    - command: napari-l3.spectra
      display_name: Spectra
    - command: napari-l3.restore
      display_name: Restore
    - command: napari-l3.chart
      display_name: Chart
    - command: napari-l3.classify
      display_name: Classify
    - command: napari-l3.views
      display_name: Views
  menus:
    napari/file/io_utilities:
      - command: napari-l3.open
      - command: napari-l3.batch
    napari/file/acquire:
      - command: napari-l3.design_sensor
    napari/layers/visualize:
      - command: napari-l3.bands
    napari/layers/filter:
      - command: napari-l3.apply
      - command: napari-l3.train
      - command: napari-l3.restore
      - command: napari-l3.chart
    napari/layers/register:
      - command: napari-l3.restore
      - command: napari-l3.views
    napari/layers/measure:
      - command: napari-l3.measure
      - command: napari-l3.inspect
      - command: napari-l3.spectra
    napari/layers/classify:
      - command: napari-l3.classify
      - command: napari-l3.spectra
