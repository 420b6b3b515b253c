"""Cash flows, curves and calibration as plain arrays and taped functions. Nothing here imports QuantLib."""
