// The channel of Croci, Willcox and Wright (2023). bluest sets `size`, which holds at the walls.
DefineConstant[size = 1 / 16, refine_1 = 1, refine_2 = 1];
Point(1) = {0, 0, 0, size};
Point(2) = {2.2, 0, 0, size};
Point(3) = {2.2, 0.41, 0, size};
Point(4) = {0, 0.41, 0, size};
For k In {1 : 4}
  Line(k) = {k, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};

centres[] = {0.2, 1.0};
radii[] = {0.05, 0.08};
refined[] = {refine_1, refine_2};
For c In {0 : 1}
  near = refined[c] ? size / 4 : Min(2 * size, 1 / 16);
  first = 10 * (c + 1);
  Point(first + 3) = {centres[c], 0.2, 0, near};
  For k In {0 : 2}
    Point(first + k) = {centres[c] + radii[c] * Cos(2 * Pi * k / 3), 0.2 + radii[c] * Sin(2 * Pi * k / 3), 0, near};
  EndFor
  For k In {0 : 2}
    Circle(first + k) = {first + k, first + 3, first + (k + 1) % 3};
  EndFor
  Curve Loop(c + 2) = {first : first + 2};
  Physical Curve(c + 4) = {first : first + 2};  // the cylinders are 4 and 5
EndFor

Plane Surface(1) = {1:3};
Physical Curve("inlet", 1) = {4};
Physical Curve("walls", 3) = {1, 3};
Physical Surface(1) = {1};
