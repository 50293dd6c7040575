"""Running and scheduling trials."""
