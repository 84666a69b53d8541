"""The NTNU thesis: a wind farm bids a day ahead, with wind and regulating prices uncertain."""
