"""The parts of `least-squares`: a model of the residuals, the descent on it, and what it says of the parameters."""
