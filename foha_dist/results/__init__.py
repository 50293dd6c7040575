"""The results folder: stored trials, tables, figures and the page. The only writer of results."""
