"""What a user gives: conditions, waveforms and CSV tables. Private."""
