"""From snapshots to statistics."""
