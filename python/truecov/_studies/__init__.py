"""Design studies: many analyses, and what they say together."""
