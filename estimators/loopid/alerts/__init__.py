"""Alerts: a view of what the reports say of a loop. No fault is found here."""
