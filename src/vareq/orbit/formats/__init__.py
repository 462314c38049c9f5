"""The files that orbit work reads and writes."""
