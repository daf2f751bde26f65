// An aquifer between two rivers. bluest sets `size`.
DefineConstant[size = 0.05, at_the_well = 1];
Point(1) = {0, 0, 0, size};
Point(2) = {2, 0, 0, size};
Point(3) = {2, 1, 0, size};
Point(4) = {0, 1, 0, size};
Point(5) = {1.25, 0.5, 0, at_the_well * size};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Point{5} In Surface{1};
Physical Surface(1) = {1};
Physical Curve(1) = {2, 4};  // the rivers
