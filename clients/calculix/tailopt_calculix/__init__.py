"""A tailopt worker that solves the steel shell of docs/internals/shell.md with CalculiX."""
