"""The best design that keeps its limits, confirmed by runs of the finest model."""
