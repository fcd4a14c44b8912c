"""From the shapes that callers pass to the flat stacks that kernels take."""
