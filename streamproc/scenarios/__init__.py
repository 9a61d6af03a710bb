"""What the user asked for: read, checked, and then never checked again."""
