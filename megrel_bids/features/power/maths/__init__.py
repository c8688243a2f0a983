"""Arrays in, arrays or tables out."""
