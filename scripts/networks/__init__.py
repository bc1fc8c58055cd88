"""Training the shipped networks with PyTorch. ``scripts/train_networks.py`` runs it."""
