// Refined only at the second cylinder.
refine_1 = 0;
Include "cylinders.geo";
