"""The mathematics of signals that every feature draws on: arrays in, arrays out."""
