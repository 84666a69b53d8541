"""One TOML file per controller family; data only."""
