"""Problem files and observation tables."""
