"""From bands to colour: white balance, charts and the display."""
