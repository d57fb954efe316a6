// A vertical section through an aquifer that ends against a fault. y is up, and 0 at the surface.
DefineConstant[
  size = 8,     // cell size on the fault and in the aquifer near it, m
  growth = 0.35 // of the cell size with the distance from either
];
left = -2000;
right = 1000;
bottom = -2300;
top = -700;
floor = -1550; // of the aquifer
roof = -1500;
reach = -450;  // the fine cells in the aquifer end here
run = -1 / Tan(60 * Pi / 180); // the fault is x = run * (y - roof)

Point(1) = {left, bottom, 0};
Point(2) = {right, bottom, 0};
Point(3) = {right, top, 0};
Point(4) = {left, top, 0};
Point(5) = {left, roof, 0};
Point(6) = {0, roof, 0};
Point(7) = {run * (floor - roof), floor, 0};
Point(8) = {left, floor, 0};
For k In {1:8}
  Line(k) = {k, k % 8 + 1};
EndFor
Line(9) = {5, 8};
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};
Curve Loop(2) = {9, -7, -6, -5};
Plane Surface(2) = {2};

// The fault goes on for 150 m above the aquifer and 100 m below it.
Point(9) = {run * 150, roof + 150, 0};
Point(10) = {run * (floor - 100 - roof), floor - 100, 0};
Line(10) = {9, 6};
Line(11) = {7, 10};
Curve{10, 11} In Surface{1};

Field[1] = Distance;
Field[1].CurvesList = {6, 10, 11};
Field[1].Sampling = 100;
Field[2] = MathEval;
Field[2].F = Sprintf("%g + %g * F1", size, growth);
Field[3] = MathEval;
Field[3].F = Sprintf("%g + 0.05 * max(0, (%g) - x) + %g * max(0, x, y - (%g), (%g) - y)",
                     size, reach, 2 * growth, roof, floor);
Field[4] = Min;
Field[4].FieldsList = {2, 3};
Background Field = 4;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;

Physical Surface("shale") = {1};
Physical Surface("aquifer") = {2};
Physical Curve("fault") = {6, 10, 11};
Physical Curve("bottom") = {1};
Physical Curve("top") = {3};
Physical Curve("sides") = {2, 4, 8, 9};
Physical Curve("outlet") = {9};
