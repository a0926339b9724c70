"""What a fluid code holds on to: its cells, and their checkpoints. Private."""
