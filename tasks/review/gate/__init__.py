"""The gate for responses, quotes and weights, which holds a file that is wrong as a whole."""
