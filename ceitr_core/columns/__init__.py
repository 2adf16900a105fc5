"""What every step knows of columns: their roles, their usual names, and how their values are read."""
