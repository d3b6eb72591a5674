"""Numbers → one error: metrics, norms and their composition. Pure arithmetic, shared by simulation and methods."""
