"""The results folder: store, tables, figures and the report page."""
