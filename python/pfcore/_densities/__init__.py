"""What a fitted distribution must offer, and the pieces that several share."""
