"""What is done about nonrespondents, unit errors and outliers."""
