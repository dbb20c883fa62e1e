"""What all value functions share, exact or approximate: their interface, and sums over suffixes."""
