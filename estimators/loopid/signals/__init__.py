"""The record of a loop's signals, and plain operations on them."""
