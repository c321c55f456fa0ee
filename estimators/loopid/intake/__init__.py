"""From raw samples to clean steps on a time grid."""
