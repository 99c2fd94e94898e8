"""A tailopt worker that solves the steel shell of docs/shell.md with CalculiX."""
