"""What the participant steps of all features share."""
