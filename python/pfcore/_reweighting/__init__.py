"""Changing the weights of rows as little as gives them the wanted means."""
