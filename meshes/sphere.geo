// The paper's sphere, 20 nm in diameter.
// qpcm mesh sphere.geo -o sphere.msh
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 10};
Mesh.MeshSizeMax = 1.5;
