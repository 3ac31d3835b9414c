"""What responses and quotes share: their periods, days, currencies and layouts."""
