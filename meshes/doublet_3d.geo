// The five discs of network_3d.geo, with larger cells.
DefineConstant[
  size = 24,   // cell size on the fractures, m
  growth = 0.9 // of the cell size with the distance from them
];
Include "network_3d.geo";
