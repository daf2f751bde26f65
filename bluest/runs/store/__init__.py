"""What is kept for a restart."""
