"""Houses, heat pumps, their occupants and the weather. Plain arithmetic, with no I/O."""
