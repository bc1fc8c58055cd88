name: napari-l3
display_name: L3 imaging
categories: ["Image Processing", "IO"]
contributions:
  commands:
    - id: napari-l3.get_reader
      title: Open a raw mosaic
      python_name: napari_l3.plugin.reader:get_reader
    - id: napari-l3.bayer_histology
      title: Bayer histology sample
      python_name: napari_l3.plugin.samples:bayer_histology
    - id: napari-l3.apply
      title: Apply
      python_name: napari_l3.plugin.apply:ApplyPanel
  readers:
    - command: napari-l3.get_reader
      accepts_directories: false
      filename_patterns:
        ["*.3fr", "*.arw", "*.cr2", "*.cr3", "*.crw", "*.dcr", "*.dng", "*.erf", "*.iiq", "*.kdc",
         "*.mef", "*.mos", "*.mrw", "*.nef", "*.nrw", "*.orf", "*.pef", "*.raf", "*.raw", "*.rw2",
         "*.rwl", "*.sr2", "*.srf", "*.srw", "*.x3f"]
  sample_data:
    - command: napari-l3.bayer_histology
      key: bayer_histology
      display_name: Bayer histology (simulated)
  widgets:
    - command: napari-l3.apply
      display_name: Apply
