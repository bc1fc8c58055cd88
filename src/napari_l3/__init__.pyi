from . import baselines as baselines
from . import metrics as metrics
from . import restoration as restoration
from . import simulation as simulation
from . import spectral as spectral
from .core.errors import L3Error as L3Error
from .io.reading import read as read
from .io.spectra import read_spectra as read_spectra
from .io.writing import write as write
from .pipeline.pipeline import Pipeline as Pipeline
from .pipeline.pipeline import load as load
from .sensor.cfa import CFA as CFA
from .sensor.frames import Cube as Cube
from .sensor.frames import Mosaic as Mosaic
from .sensor.noise import NoiseModel as NoiseModel
from .sensor.spectra import Spectra as Spectra
from .training.from_cubes import train as train
from .workflows.images import choose_pipeline as choose_pipeline
from .workflows.images import correct as correct
from .workflows.images import demosaic as demosaic
from .workflows.images import polarization as polarization
from .workflows.images import render as render
from .workflows.learning import estimate_noise as estimate_noise
from .workflows.learning import suggest_cfa as suggest_cfa
from .workflows.learning import train_from_mosaic as train_from_mosaic

__version__: str
