// Refined at neither cylinder.
refine_1 = 0;
refine_2 = 0;
Include "cylinders.geo";
