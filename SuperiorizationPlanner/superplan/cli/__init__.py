"""The `superplan` command. docs/command-line.md is its contract."""
