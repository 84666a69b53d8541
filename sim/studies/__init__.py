"""The published studies, rerun on heatbid's own bidding and clearing."""
