"""Reading and hashing a cube's voxels, a region at a time."""
