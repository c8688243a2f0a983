"""The parts of the manual that follow from the code, and its length."""
