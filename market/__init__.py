"""The grid owner's service: protocol, clearing and settlement."""
