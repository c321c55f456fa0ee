"""All the loops behind one API, whether one server holds them or a cluster does."""
