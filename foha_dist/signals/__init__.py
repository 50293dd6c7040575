"""Sources, noise, imperfections and recordings: everything that makes snapshots."""
