// A section across one of a row of disposal drifts in a layer of clay. y is up, and 0 at the surface.
SetFactory("OpenCASCADE");
DefineConstant[
  size = 0.3,   // cell size around the drift, m
  growth = 0.3  // of the cell size with the distance from it
];
depth = 500;
radius = 1;
half_spacing = 25;
half_thickness = 65;
e = 1e-3;

// Half of it, by symmetry.
Rectangle(1) = {0, -depth - half_thickness, 0, half_spacing, 2 * half_thickness};
Disk(2) = {0, -depth, 0, radius};
BooleanIntersection(3) = {Surface{2}; Delete;}{Surface{1};};

// The excavation has left fractures that fan out sideways.
For k In {0:4}
  angle = (k - 2) * Pi / 7;
  reach = 4 - 0.6 * Abs(k - 2);
  Point(100 + 2 * k) = {0.8 * radius * Cos(angle), -depth + 0.8 * radius * Sin(angle), 0};
  Point(101 + 2 * k) = {reach * Cos(angle), -depth + reach * Sin(angle), 0};
  Line(100 + k) = {100 + 2 * k, 101 + 2 * k};
EndFor
fan() = BooleanDifference{Curve{100:104}; Delete;}{Surface{3};};
BooleanFragments{Surface{1, 3}; Delete;}{Curve{fan()}; Delete;}

drift() = Surface In BoundingBox{-e, -depth - radius - e, -e, radius + e, -depth + radius + e, e};
clay() = Surface{:};
clay() -= drift();
fan() = Curve{:};
fan() -= Abs(Boundary{Surface{drift()};});
fan() -= Abs(CombinedBoundary{Surface{:};});
Physical Surface("drift") = drift();
Physical Surface("clay") = clay();
Physical Curve("fan") = fan();

Field[1] = MathEval;
Field[1].F = Sprintf("%g + %g * max(sqrt(x^2 + (y + %g)^2) - 3.5, 0)", size, growth, depth);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
