"""The dashboard, and the one-page report that shares its views."""
