"""Who may reach the service, and how much of it they may take."""
