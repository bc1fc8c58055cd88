from .bands.align_bands import align_bands as align_bands
from .flatten.flatten_page import flatten_page as flatten_page
from .flatten.flatten_rectangle import flatten_rectangle as flatten_rectangle
from .viewpoints.depth import Depth as Depth
from .viewpoints.estimate_depth import estimate_depth as estimate_depth
from .viewpoints.find_time_offset import find_time_offset as find_time_offset
from .viewpoints.match_views import match_views as match_views
