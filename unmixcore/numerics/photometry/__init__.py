"""From the maps of a fit: fluxes, detections, and maps without their noise."""
