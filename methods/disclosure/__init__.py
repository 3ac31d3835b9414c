"""Cell suppression for one period of a series. docs/disclosure.md gives the method."""
