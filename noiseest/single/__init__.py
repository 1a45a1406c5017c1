"""From one plane to its noise field: the choice of a model, its fit, and the calibration."""
