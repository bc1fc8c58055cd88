from .bands.align_bands import align_bands as align_bands
from .viewpoints.depth import Depth as Depth
from .viewpoints.estimate_depth import estimate_depth as estimate_depth
from .viewpoints.find_time_offset import find_time_offset as find_time_offset
from .viewpoints.match_views import match_views as match_views
