"""What every feature is built on. Each folder imports only from those before it.

`jit` compiles, `matrix` holds and multiplies, `stacks` deals items to threads,
`tracing` writes kernels from symbols, `elimination` and `panels` factor, and `boundary`
takes a caller's arrays.
"""
