"""Several viewpoints: multi-lens cameras, depth, new views, and flattening a page or a plate."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
