"""Questions about a survey's history that several stages ask."""
