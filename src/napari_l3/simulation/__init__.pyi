from .camera import capture as capture
from .camera import ideal_image as ideal_image
from .camera import response as response
from .scenes import chart_scene as chart_scene
from .scenes import edge_scene as edge_scene
from .scenes import text_scene as text_scene
from .scenes import textured_scene as textured_scene
from .sensor import Sensor as Sensor
