"""What `bluest new` copies."""
