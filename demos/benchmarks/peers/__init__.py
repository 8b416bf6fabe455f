"""The methods that ours is measured against, where pyMOR does not have them."""
