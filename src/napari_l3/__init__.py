"""Colour and spectral images from the raw mosaic of any colour filter array.

Names load on first use, so importing the package is instant and pulls in neither napari nor Qt.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
