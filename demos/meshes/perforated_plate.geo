// A MEMS bridge with rounded release holes. Lengths are in micrometres.
// Mesh it with: gmsh -2 perforated_plate.geo

length = 200;
width = 100;
columns = 4;
rows = 2;
pitch = 40;
hole = 16;    // side of a hole
fillet = 5;   // radius of its corners
coarse = 5;   // cell size away from the holes
fine = 2;     // and beside them

Point(1) = {0, 0, 0};
Point(2) = {length, 0, 0};
Point(3) = {length, width, 0};
Point(4) = {0, width, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};

loops[] = {1};
rims[] = {};
For i In {0 : columns - 1}
  For j In {0 : rows - 1}
    x = length / 2 + (i - (columns - 1) / 2) * pitch;
    y = width / 2 + (j - (rows - 1) / 2) * pitch;
    p = newp;
    c = newc;
    // Each corner has its centre, and the start and end of its arc.
    For k In {0 : 3}
      u = Round(Cos(k * Pi / 2));
      v = Round(Sin(k * Pi / 2));
      cx = x + (u - v) * (hole / 2 - fillet);
      cy = y + (u + v) * (hole / 2 - fillet);
      Point(p + 3 * k) = {cx, cy, 0};
      Point(p + 3 * k + 1) = {cx + fillet * u, cy + fillet * v, 0};
      Point(p + 3 * k + 2) = {cx - fillet * v, cy + fillet * u, 0};
    EndFor
    For k In {0 : 3}
      Circle(c + 2 * k) = {p + 3 * k + 1, p + 3 * k, p + 3 * k + 2};
      Line(c + 2 * k + 1) = {p + 3 * k + 2, p + 3 * ((k + 1) % 4) + 1};
      // Five edges turn by 18 degrees each, less than the default corner angle.
      Transfinite Curve{c + 2 * k} = 6;
    EndFor
    loop = newcl;
    Curve Loop(loop) = {c : c + 7};
    loops[] += loop;
    rims[] += {c : c + 7};
  EndFor
EndFor
Plane Surface(1) = {loops[]};

Physical Curve("anchors", 1) = {2, 4};
Physical Curve("sides", 2) = {1, 3};
Physical Curve("holes", 3) = {rims[]};
Physical Surface("plate", 4) = {1};

Field[1] = Distance;
Field[1].CurvesList = {rims[]};
Field[2] = MathEval;
Field[2].F = Sprintf("Min(%g, %g + 0.5 * F1)", coarse, fine);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MshFileVersion = 4.1;
