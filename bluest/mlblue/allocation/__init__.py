"""Pure numerics: statistics in, plan out. Nothing here knows of models, MPI or stores."""
