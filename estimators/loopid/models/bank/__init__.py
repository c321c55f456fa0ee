"""ARX with its dead time, order and prefilter chosen from a bank of candidates."""
