"""Trade in energy between neighbours."""
