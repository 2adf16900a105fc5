"""What the dashboard's pages share. Nothing here is public."""
