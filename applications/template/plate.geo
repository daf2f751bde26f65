// A plate with a hole. bluest sets the size of the cells.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Disk(2) = {1, 0.5, 0, 0.25};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Physical Surface(1) = {3};
Physical Curve(1) = Curve In BoundingBox{0.7, 0.2, -1, 1.3, 0.8, 1};    // the hole
Physical Curve(2) = Curve In BoundingBox{-0.1, -0.1, -1, 0.1, 1.1, 1};  // the left edge
