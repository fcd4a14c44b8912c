"""How kernels are compiled, cached, linked to each other and run on threads."""
