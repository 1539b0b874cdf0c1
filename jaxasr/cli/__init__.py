"""The command line: one thin absl module per command."""
