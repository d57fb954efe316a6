// Five discs that cut one another in a block of granite. z is up, and 0 at 3000 m depth.
SetFactory("OpenCASCADE");
DefineConstant[
  size = 14,   // cell size on the fractures, m
  growth = 0.7 // of the cell size with the distance from them
];
box = 200;

// Each disc has a centre, a radius, a dip, and the direction of its dip from x toward y, in degrees.
names() = Str("feeder", "west", "east", "flat", "north");
x() =         {  0, -35,  35,   5,  -5};
y() =         {  0,  -5,   0,   0,  25};
z() =         {  0,   0,   0,  10,  -5};
radius() =    { 65,  48,  48,  52,  40};
dip() =       { 90,  65,  55,   5,  65};
direction() = { 90, 175,  15, 270,  90};

Box(1) = {-box, -box, -box, 2 * box, 2 * box, 2 * box};
For k In {0:4}
  Disk(11 + k) = {x(k), y(k), z(k), radius(k)};
  Rotate{{0, 1, 0}, {x(k), y(k), z(k)}, dip(k) * Pi / 180} {Surface{11 + k};}
  Rotate{{0, 0, 1}, {x(k), y(k), z(k)}, direction(k) * Pi / 180} {Surface{11 + k};}
EndFor
BooleanFragments{Volume{1}; Delete;}{Surface{11:15}; Delete;}

// The discs are now in pieces. A piece belongs to the disc whose plane holds its centre.
pieces() = Surface In BoundingBox{1 - box, 1 - box, 1 - box, box - 1, box - 1, box - 1};
For k In {0:4}
  a = dip(k) * Pi / 180;
  b = direction(k) * Pi / 180;
  own() = {};
  For i In {0:#pieces() - 1}
    c() = CenterOfMass Surface{pieces(i)};
    If (Abs(Sin(a) * (Cos(b) * (c(0) - x(k)) + Sin(b) * (c(1) - y(k))) + Cos(a) * (c(2) - z(k))) < 1e-4)
      own() += pieces(i);
    EndIf
  EndFor
  Physical Surface(Str(names(k))) = own();
EndFor

Field[1] = Distance;
Field[1].SurfacesList = {pieces()};
Field[1].Sampling = 40;
Field[2] = MathEval;
Field[2].F = Sprintf("max(%g, %g + %g * F1)", size, 0.8 * size, growth);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;

low = 1 - box;
high = box - 1;
far = box + 1;
Physical Volume("granite") = Volume{:};
Physical Surface("xsides") = {Surface In BoundingBox{-far, -far, -far, low, far, far},
                              Surface In BoundingBox{high, -far, -far, far, far, far}};
Physical Surface("ysides") = {Surface In BoundingBox{-far, -far, -far, far, low, far},
                              Surface In BoundingBox{-far, high, -far, far, far, far}};
Physical Surface("bottom") = Surface In BoundingBox{-far, -far, -far, far, far, low};
Physical Surface("top") = Surface In BoundingBox{-far, -far, high, far, far, far};
