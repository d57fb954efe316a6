// One inclined fracture at the centre of a square that stands for an unbounded domain.
// To change a parameter, set it in a file of your own and then Include this one.
DefineConstant[
  box = 320,      // side of the square, m
  faces = 100,    // on the fracture
  growth = 0.1077 // of the cell size with the distance from the fracture
];
half_length = 1;
angle = 20 * Pi / 180;

a = box / 2;
Point(1) = {-a, -a, 0}; Point(2) = {0, -a, 0};
Point(3) = {a, -a, 0};  Point(4) = {a, 0, 0};
Point(5) = {a, a, 0};   Point(6) = {0, a, 0};
Point(7) = {-a, a, 0};  Point(8) = {-a, 0, 0};
For k In {1:8}
  Line(k) = {k, k % 8 + 1};
EndFor
Curve Loop(1) = {1:8};
Plane Surface(1) = {1};

Point(9) = {-half_length * Cos(angle), -half_length * Sin(angle), 0};
Point(10) = {half_length * Cos(angle), half_length * Sin(angle), 0};
Line(9) = {9, 10};
Transfinite Curve{9} = faces + 1;
Curve{9} In Surface{1};

Field[1] = Distance;
Field[1].CurvesList = {9};
Field[1].Sampling = 4 * faces;
Field[2] = MathEval;
Field[2].F = Sprintf("%g + %g * F1", 2 * half_length / faces, growth);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;

Physical Surface("rock") = {1};
Physical Curve("fracture") = {9};
Physical Curve("bottom") = {1, 2};
Physical Curve("right") = {3, 4};
Physical Curve("top") = {5, 6};
Physical Curve("left") = {7, 8};
// The middles of the sides, where symmetry makes one component of the displacement vanish.
Physical Point("vertical_axis") = {2, 6};
Physical Point("horizontal_axis") = {4, 8};
