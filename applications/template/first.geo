// Refined only at the first cylinder.
refine_2 = 0;
Include "cylinders.geo";
