"""What the papers' mean-field models share: sites, link kernel and steady states."""
