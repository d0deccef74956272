"""A seeded campaign of generated programs, whose derivatives are judged without a closed form."""
