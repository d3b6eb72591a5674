"""The parts of the one loop in `calibrator.search`."""
