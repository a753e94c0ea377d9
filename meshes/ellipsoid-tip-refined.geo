// The paper's 10 x 6 x 6 nm ellipsoid, finer at the +x tip, where the molecule is.
// qpcm mesh ellipsoid-tip-refined.geo -o ellipsoid-tip-refined.msh
SetFactory("OpenCASCADE");
Ellipse(1) = {0, 0, 0, 5, 3, 0, Pi};
Extrude {{1, 0, 0}, {0, 0, 0}, 2 * Pi} { Curve{1}; }
Field[1] = MathEval;
Field[1].F = "0.14 + 0.085 * Sqrt((x - 5)^2 + y^2 + z^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 0.53;
