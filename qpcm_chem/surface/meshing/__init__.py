"""All that runs Gmsh. `process` starts `worker`, and the other modules run inside it."""
