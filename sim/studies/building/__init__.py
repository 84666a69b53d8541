"""The KTH study: 25 flats share a PV plant and a battery, and trade with each other for a year."""
