// A bracket of the depth 1 with a hole. study.py moves its nodes to the depths of a design.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, -0.5, 0, 4, 1};
Disk(2) = {2, 0, 0, 0.25};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Physical Surface(1) = {3};
Physical Curve(1) = Curve In BoundingBox{-0.1, -0.6, -1, 0.1, 0.6, 1};  // the wall
Physical Curve(2) = Curve In BoundingBox{3.9, -0.6, -1, 4.1, 0.6, 1};   // the loaded end
