// A channel with two cylinders. For example, the finest mesh:
//   gmsh -2 channel.geo -setnumber n 64 -setnumber refine_1 1 -setnumber refine_2 1
DefineConstant[ n = 16, refine_1 = 0, refine_2 = 0, cylinders = 2 ];

Point(1) = {0, 0, 0, 1 / n};
Point(2) = {2.2, 0, 0, 1 / n};
Point(3) = {2.2, 0.41, 0, 1 / n};
Point(4) = {0, 0.41, 0, 1 / n};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};

centres[] = {0.2, 1.0};
radii[] = {0.05, 0.08};
refined[] = {refine_1, refine_2};
For c In {0 : cylinders - 1}
  size = refined[c] ? 1 / (4 * n) : 1 / Max(16, n / 2);
  first = 10 * (c + 1);
  Point(first + 3) = {centres[c], 0.2, 0, size};
  For k In {0 : 2}
    angle = 2 * Pi * k / 3;
    Point(first + k) = {centres[c] + radii[c] * Cos(angle), 0.2 + radii[c] * Sin(angle), 0, size};
  EndFor
  For k In {0 : 2}
    Circle(first + k) = {first + k, first + 3, first + (k + 1) % 3};
  EndFor
  Curve Loop(c + 2) = {first : first + 2};
  Physical Curve(c + 4) = {first : first + 2};
EndFor

Plane Surface(1) = {1 : cylinders + 1};
Physical Curve("inlet", 1) = {4};
Physical Curve("outlet", 2) = {2};
Physical Curve("walls", 3) = {1, 3};
Physical Surface("fluid", 1) = {1};
