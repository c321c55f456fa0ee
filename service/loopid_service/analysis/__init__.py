"""Judging and refitting loops, away from the path of the samples."""
