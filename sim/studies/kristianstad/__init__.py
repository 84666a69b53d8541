"""The Energiforsk study: a year of VCG auctions among 137 heat pumps in Kristianstad."""
