// A quarter of a tunnel's cross-section. Its centre is the origin, and the bedding lies along x.
DefineConstant[
  wall_size = 0.15, // cell size on the wall and on the fractures, m
  growth = 0.3      // of the cell size with the distance from them
];
inner = 5;
outer = 50;

// Four bedding planes have parted, from the wall to 2 m into the rock.
Point(1) = {0, 0, 0};
Point(2) = {inner, 0, 0};
For k In {1:4}
  height = 0.9 * k;
  Point(2 + k) = {Sqrt(inner^2 - height^2), height, 0};
  Point(20 + k) = {Sqrt(inner^2 - height^2) + 2, height, 0};
  Line(20 + k) = {2 + k, 20 + k};
EndFor
Point(7) = {0, inner, 0};
Point(8) = {0, outer, 0};
Point(9) = {outer, 0, 0};
For k In {1:5}
  Circle(k) = {k + 1, 1, k + 2};
EndFor
Line(6) = {7, 8};
Circle(7) = {8, 1, 9};
Line(8) = {9, 2};
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};
Curve{21:24} In Surface{1};

Field[1] = Distance;
Field[1].CurvesList = {1:5, 21:24};
Field[1].Sampling = 200;
Field[2] = MathEval;
Field[2].F = Sprintf("%g + %g * F1", wall_size, growth);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;

Physical Surface("rock") = {1};
Physical Curve("wall") = {1:5};
Physical Curve("left") = {6};
Physical Curve("far") = {7};
Physical Curve("bottom") = {8};
Physical Curve("partings") = {21:24};
