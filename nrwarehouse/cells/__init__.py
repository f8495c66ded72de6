"""From a request to one grouped query, and from its totals to cells with matched targets."""
