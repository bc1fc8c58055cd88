"""The napari reader, writers, samples and panels, and the calls with which scripts reach layers."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
