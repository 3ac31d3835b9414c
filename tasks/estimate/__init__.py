"""From stored responses to a period's figures."""
