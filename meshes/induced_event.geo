// A fault 600 m long, in map view, with one face centred on the well at the origin.
DefineConstant[
  faces = 61,  // on the fault; an odd number
  growth = 0.6 // of the cell size with the distance from it
];
half_length = 300;
box = 5000;

Point(1) = {-box, -box, 0}; Point(2) = {box, -box, 0};
Point(3) = {box, box, 0};   Point(4) = {-box, box, 0};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Point(5) = {-half_length, 0, 0};
Point(6) = {half_length, 0, 0};
Line(5) = {5, 6};
Transfinite Curve{5} = faces + 1;
Curve{5} In Surface{1};

Field[1] = Distance;
Field[1].CurvesList = {5};
Field[1].Sampling = 4 * faces;
Field[2] = MathEval;
Field[2].F = Sprintf("%g + %g * F1", 2 * half_length / faces, growth);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;

Physical Surface("granite") = {1};
Physical Curve("fault") = {5};
Physical Curve("far") = {1:4};
