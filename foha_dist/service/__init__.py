"""Nodes, and jobs submitted to them: keeping, resuming, following and fetching."""
