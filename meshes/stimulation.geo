// A synthetic map of 58 joints in three sets, around a well at the origin. y is north.
SetFactory("OpenCASCADE");
DefineConstant[
  size = 8,    // cell size on the fractures, m
  growth = 0.5 // of the cell size with the distance from them
];
east = 400;
north = 350;

// Each joint is x0, y0, x1, y1.
// Long joints, about 27 degrees east of north. The first passes through the well.
ends() = {
   -60.000, -120.000,   50.000,  100.000,   -221.525,  -74.010, -139.655,   73.438,
   162.463, -189.341,  199.392, -106.446,   -102.533,  -67.790,  -27.028,   76.968,
    78.656,  -44.926,  194.505,  176.568,    208.898, -153.796,  252.542,  -77.224,
  -249.685, -171.865, -172.113,  -48.389,   -263.020,  -27.698, -197.776,  112.026,
   128.746, -159.523,  187.153,  -46.726,     46.788, -203.446,  124.766,  -67.982,
    74.633,   51.443,  147.348,  200.573,   -114.126,    6.756,  -32.022,  179.292,
  -213.112,   -2.924, -168.447,   93.626,    -65.150, -209.002,  -17.606, -104.880,
  -114.609,   77.732,  -65.917,  213.571
};
// Cross joints, most of which end on the long ones
ends() += {
    80.628, -100.339,   29.075,  -80.087,    -98.647,  122.262, -161.971,  160.614,
   -93.236, -117.500, -196.684,  -87.500,     55.048, -157.203,  -29.934, -131.878,
   247.141,  -86.701,  180.917,  -58.768,    121.345,   36.692,   38.488,   76.977,
   175.591, -159.872,  137.607, -142.409,    197.061,   68.718,  151.413,   94.181,
    13.983,   27.966,  -38.052,   55.834,    184.322,  157.100,  140.752,  187.045,
   104.780,  113.270,  -23.067,  197.997,    -45.864,  150.204,  -83.489,  164.549,
   188.517, -130.857,  111.438,  -91.134,    -51.189, -178.426,  -98.997, -145.816,
  -108.960, -179.061, -225.717, -133.714,    231.007, -115.008,  129.835,  -57.054,
    82.883, -140.741,   45.167, -116.067,    -87.299,  -38.584, -164.051,   -1.413,
    81.825,  -38.867,   -9.108,  -18.216,   -149.922,  -75.559, -211.719,  -56.349,
   110.728,   16.393,   26.886,   53.772,    -12.873,   93.675,  -57.686,  125.361,
    92.303, -207.008,   45.704, -186.080,    196.729,   34.370,  127.015,   73.506,
   243.653,   88.465,  165.088,  120.325,    -83.392,   71.340, -195.806,  155.129
};
// Short joints, about north
ends() += {
   -30.291, -192.420,  -32.544, -137.594,    217.982,    7.490,  209.989,  102.116,
   -67.811,   -1.220,  -71.212,   33.884,    168.825,  127.471,  167.192,  185.976,
   163.379,  -92.639,  154.074,   33.862,    100.651,  -46.107,   98.502,   -6.981,
    58.192,  -33.500,   59.661,   13.253,    150.881, -203.405,  148.699, -147.509,
  -121.108,  -22.210, -131.158,   57.908,   -206.425, -103.006, -198.016,  -60.608,
    44.659,   89.319,   38.898,  130.290,      6.569,  -21.776,    5.258,   32.639,
    75.366, -135.823,   73.458,  -97.522,    -30.601,  -61.202,  -45.567,   15.685,
    27.381,  -62.310,   27.460,   20.393,     79.991,  100.173,   88.267,  193.319,
   109.103,  122.136,  116.145,  188.373
};

Rectangle(1) = {-east, -north, 0, 2 * east, 2 * north};
count = #ends() / 4;
For k In {0:count - 1}
  Point(10 + 2 * k) = {ends(4 * k), ends(4 * k + 1), 0};
  Point(11 + 2 * k) = {ends(4 * k + 2), ends(4 * k + 3), 0};
  Line(10 + k) = {10 + 2 * k, 11 + 2 * k};
EndFor
// The coordinates are rounded, so an end within 1 cm of another joint is joined to it.
Geometry.ToleranceBoolean = 0.01;
BooleanFragments{Surface{1}; Delete;}{Curve{10:9 + count}; Delete;}
joints() = Curve In BoundingBox{1 - east, 1 - north, -1, east - 1, north - 1, 1};

Field[1] = Distance;
Field[1].CurvesList = {joints()};
Field[1].Sampling = 60;
Field[2] = MathEval;
Field[2].F = Sprintf("max(%g, %g + %g * F1)", size, 0.8 * size, growth);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;

x = east + 1;
y = north + 1;
Physical Surface("granite") = Surface{:};
Physical Curve("joints") = joints();
Physical Curve("west") = Curve In BoundingBox{-x, -y, -1, 2 - x, y, 1};
Physical Curve("east") = Curve In BoundingBox{x - 2, -y, -1, x, y, 1};
Physical Curve("south") = Curve In BoundingBox{-x, -y, -1, x, 2 - y, 1};
Physical Curve("north") = Curve In BoundingBox{-x, y - 2, -1, x, y, 1};
