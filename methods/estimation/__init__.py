"""One variable's estimates under any scheme, from the responses as they came in."""
