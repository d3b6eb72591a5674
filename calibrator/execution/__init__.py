"""Where runs happen: on local workers, and on the workers of other MPI ranks."""
