"""A winter in one street, with and without the auction, on a virtual clock."""
