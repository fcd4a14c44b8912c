"""The public functions, each with its operation's declaration, options and kernel."""
