"""Who is drawn on one occasion: allocation, take-all units and the sampling methods."""
