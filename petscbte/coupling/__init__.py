"""What a fluid code holds on to: its cells, their checkpoints, and tables. Private."""
