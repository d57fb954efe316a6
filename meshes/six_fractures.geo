// Six fractures in a 2 m by 1 m block, after Berge et al. (2020).
DefineConstant[
  fracture_size = 0.03, // cell size on the fractures, m
  boundary_size = 0.096 // and at the corners of the block
];

Point(1) = {0, 0, 0, boundary_size};
Point(2) = {2, 0, 0, boundary_size};
Point(3) = {2, 0.55, 0, fracture_size}; // fracture 5 ends here
Point(4) = {2, 1, 0, boundary_size};
Point(5) = {0, 1, 0, boundary_size};
For k In {1:5}
  Line(k) = {k, k % 5 + 1};
EndFor
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

x[] = {0.2, 0.5, 0.8,   1.0, 1.8,  0.2, 0.6,   1.0, 1.7,   1.5,   1.5,  1.4};
y[] = {0.7, 0.7, 0.65,  0.3, 0.4,  0.3, 0.25,  0.4, 0.85,  0.65,  0.05, 0.25};
For k In {0:11}
  Point(10 + k) = {x[k], y[k], 0, fracture_size};
EndFor
Line(10) = {10, 11};
Line(11) = {11, 12};
Line(12) = {13, 14};
Line(13) = {15, 16};
Line(14) = {17, 18};
Line(15) = {19, 3};
Line(16) = {20, 21};
Curve{10:16} In Surface{1};

Physical Surface("rock") = {1};
Physical Curve("bottom") = {1};
Physical Curve("right") = {2, 3};
Physical Curve("top") = {4};
Physical Curve("left") = {5};
Physical Curve("fracture1") = {10, 11};
Physical Curve("fracture2") = {12};
Physical Curve("fracture3") = {13};
Physical Curve("fracture4") = {14};
Physical Curve("fracture5") = {15};
Physical Curve("fracture6") = {16};
