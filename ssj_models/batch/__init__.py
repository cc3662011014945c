"""Many solutions at once: calibration to targets, and sweeps."""
