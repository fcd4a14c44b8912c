"""How an operation is declared, and the one way from a caller to its kernel.

Each folder imports only from those before it: `checks`, `declaring`, `running` and
`nopython`.
"""
