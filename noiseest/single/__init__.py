"""From one plane to its noise field. `measure` is the entry point.

`choice` picks a model, and `likelihood`, `photon` or `magnitude` fits it. Each states the error of its own fit.
Two modules then set the interval: `calibration` weighs the fit against the network, and `ambiguous` allows for what
may be either noise or scene.
"""
