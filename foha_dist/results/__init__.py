"""The store: results folders, their trials, and copying between them."""
