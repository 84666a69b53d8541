"""Heat pumps, meters and relays, reached through their profiles."""
