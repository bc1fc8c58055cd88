from .add_frames import add_frame as add_frame
from .drawing import painted_labels as painted_labels
from .layer_frames import frame_of as frame_of
from .layer_sources import bands_of as bands_of
from .layer_sources import source_of as source_of
from .marks import marked_spectra as marked_spectra
from .marks import reflectance_of as reflectance_of
from .marks_table import measure_marks as measure_marks
