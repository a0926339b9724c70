"""Evolution in time on one space: TS, exponential steps and harmonic balance. Private."""
