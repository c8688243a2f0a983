"""Statistics over participants and repeats: arrays in, arrays or tables out."""
