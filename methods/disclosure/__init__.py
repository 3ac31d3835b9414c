"""Cell suppression for one period of a series. docs/methodology/disclosure.md gives the method."""
