"""How alike seed maps are between people and between repeats (Wens et al., 2014)."""
