"""Where models are evaluated: in this process, on MPI ranks or on an executor."""
