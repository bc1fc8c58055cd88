from .interpolation import bilinear as bilinear
from .interpolation import panchromatic as panchromatic
