"""Calibrator's compiled kernels. They are private to the `calibrator` package."""
