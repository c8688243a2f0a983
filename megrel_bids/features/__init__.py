"""Each kind of measure, with its mathematics, its steps, its analyses and its sections."""
