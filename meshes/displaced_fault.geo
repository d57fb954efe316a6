// A reservoir that a normal fault offsets (Novikov et al. 2024). y is up, and 0 at 3500 m depth.
DefineConstant[
  corner_size = 0.5, // cell size where the reservoir's corners meet the fault, m
  fault_size = 2,    // on the fault, near the reservoir
  growth = 0.3       // of the cell size with the distance from either
];
box = 2250;
run = 1 / Tan(70 * Pi / 180); // the fault is x = run * y

levels() = {-box, -150, -75, 75, 150, box};
For k In {0:5}
  Point(1 + k) = {run * levels(k), levels(k), 0};
EndFor
For k In {1:5}
  Line(k) = {k, k + 1};
EndFor

// Each side has three layers. Its points and horizontal lines are numbered from 10 or 20, and its
// vertical lines from 15 or 25. `cuts` are the fault's points at which the layers end.
For side In {1:2}
  first = 10 * side;
  cuts() = {1, 1 + side, 3 + side, 6};
  For k In {0:3}
    Point(first + k) = {(2 * side - 3) * box, levels(cuts(k) - 1), 0};
    Line(first + k) = {first + k, cuts(k)};
  EndFor
  For k In {0:2}
    Line(first + 5 + k) = {first + k + 1, first + k};
    Curve Loop(first + k) = {first + k, cuts(k):cuts(k + 1) - 1, -(first + k + 1), first + 5 + k};
    Plane Surface(first + k) = {first + k};
  EndFor
EndFor

Field[1] = Distance;
Field[1].PointsList = {2:5};
Field[2] = Distance;
Field[2].CurvesList = {2:4};
Field[2].Sampling = 400;
Field[3] = MathEval;
Field[3].F = Sprintf("min(%g + %g * F1, %g + %g * F2)", corner_size, growth / 2, fault_size, growth);
Background Field = 3;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;

Physical Surface("reservoir") = {11, 21};
Physical Surface("burden") = {10, 12, 20, 22};
Physical Curve("fault") = {1:5};
Physical Curve("sides") = {15:17, 25:27};
Physical Curve("bottom") = {10, 20};
Physical Curve("top") = {13, 23};
