"""What is done about silent units and odd returns."""
