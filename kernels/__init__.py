"""The CUDA C++ sources, and the libraries that the package build compiles from them for the CPU."""
