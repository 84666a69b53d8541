"""The homeowner's page. `passcode` and `settings` can be imported without its libraries."""
