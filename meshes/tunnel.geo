// The rock around a tunnel, in (x, r): x runs along the axis and y is the radius.
// The fracture network is a reconstruction: the paper does not give its coordinates.
// These sizes give a mesh that is admissible for two-point fluxes; others may leave a few edges
// that are not.
DefineConstant[
  fracture_size = 0.068, // cell size on the fractures, m
  wall_size = 0.04,      // on the wall, where a thin skin dries
  growth = 0.55,         // of the cell size with the distance from either
  far_growth = 0.08      // and with the depth, so that the radial pressure profile is resolved
];
length = 10;
inner = 5;
outer = 35;
crossing = 6.75; // radius of the horizontal fracture

// Seven chevrons rise at 45 degrees from the wall. The middle one crosses the horizontal fracture.
Point(1) = {0, inner, 0};
For k In {0:6}
  foot = 0.625 + 1.25 * k;
  reach = (k == 3) ? 2.25 : 1;
  Point(2 + k) = {foot, inner, 0};
  Point(20 + k) = {foot + reach, inner + reach, 0};
EndFor
Point(9) = {length, inner, 0};
Point(10) = {length, outer, 0};
Point(11) = {0, outer, 0};
For k In {1:11}
  Line(k) = {k, k % 11 + 1};
EndFor
Curve Loop(1) = {1:11};
Plane Surface(1) = {1};

Point(30) = {1.25, crossing, 0};
Point(31) = {4.375 + crossing - inner, crossing, 0};
Point(32) = {8.75, crossing, 0};
For k In {0:6}
  Line(20 + k) = {2 + k, (k == 3) ? 31 : 20 + k};
EndFor
Line(27) = {31, 23};
Line(30) = {30, 31};
Line(31) = {31, 32};
Curve{20:27, 30, 31} In Surface{1};

Field[1] = Distance;
Field[1].CurvesList = {20:27, 30, 31};
Field[1].Sampling = 400;
Field[2] = MathEval;
Field[2].F = Sprintf("min(%g + %g * F1, %g + %g * (y - %g))",
                     fracture_size, growth, wall_size, growth, inner);
Field[3] = MathEval;
Field[3].F = Sprintf("%g + %g * (y - %g)", 3 * fracture_size, far_growth, inner);
// The chevrons approach the wall's size gently: a jump would make their 45 degree wedges obtuse.
Field[4] = MathEval;
Field[4].F = Sprintf("%g + 0.08 * (y - %g) + %g * F1", wall_size, inner, growth);
Field[5] = Min;
Field[5].FieldsList = {2, 3, 4};
Background Field = 5;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
Mesh.Smoothing = 5;

Physical Surface("rock") = {1};
Physical Curve("wall") = {1:8};
Physical Curve("right") = {9};
Physical Curve("far") = {10};
Physical Curve("left") = {11};
Physical Curve("chevrons") = {20:27};
Physical Curve("horizontal") = {30, 31};
