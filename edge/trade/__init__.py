"""Trade with the neighbours. Unless [trade] is configured, only `settings` is ever imported."""
