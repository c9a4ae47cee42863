"""Product limits along many paths at once, from which the surfaces are built."""
