"""From statistics to directions."""
