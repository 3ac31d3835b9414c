"""From a panel of responses to estimates and their standard errors."""
