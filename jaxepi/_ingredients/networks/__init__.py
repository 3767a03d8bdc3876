"""The partnership networks that an infection spreads on."""
