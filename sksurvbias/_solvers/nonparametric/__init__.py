"""Product limits of one time and of two."""
