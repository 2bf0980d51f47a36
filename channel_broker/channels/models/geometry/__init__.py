"""The model that works out each link's level from where its radios stand. Start at `model`."""
