"""The `foha` command: arguments and display, no logic. Each imports only what it needs."""
