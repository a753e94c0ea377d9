"""One description of molecules, structure, model and light, which jobs and Python both build."""
