"""From stored responses to a vintage of the estimates."""
