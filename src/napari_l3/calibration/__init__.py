"""What is measured about a camera: its levels, noise, CFA, defects and references."""
