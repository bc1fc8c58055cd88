from .detection import detect as detect
from .reflectance import estimate_reflectance as estimate_reflectance
from .reflectance import split_reflectance as split_reflectance
from .relighting import relight as relight
from .unmixing import unmix as unmix
