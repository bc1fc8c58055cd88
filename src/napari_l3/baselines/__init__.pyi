from .interpolation import bilinear as bilinear
from .interpolation import panchromatic as panchromatic
from .regularization import regularized as regularized
from .regularization import regularized_pipeline as regularized_pipeline
