// The paper's 10 x 6 x 6 nm ellipsoid, evenly meshed.
// qpcm mesh ellipsoid.geo -o ellipsoid.msh
SetFactory("OpenCASCADE");
Ellipse(1) = {0, 0, 0, 5, 3, 0, Pi};
Extrude {{1, 0, 0}, {0, 0, 0}, 2 * Pi} { Curve{1}; }
Mesh.MeshSizeMax = 0.555;
