"""The safety rules, as a pure state machine. It has the last word, whatever the market clears."""
