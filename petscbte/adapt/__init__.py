"""Which space a case needs: its knots, its range and its terms, under one policy. Private."""
