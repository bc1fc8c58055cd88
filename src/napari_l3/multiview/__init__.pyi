from .bands.align_bands import align_bands as align_bands
