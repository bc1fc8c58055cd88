from .analysis import detect as detect
from .analysis import relight as relight
from .reflectance import estimate_reflectance as estimate_reflectance
from .reflectance import split_reflectance as split_reflectance
from .unmixing import unmix as unmix
