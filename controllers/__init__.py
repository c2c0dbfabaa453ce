"""What the operator does: the controller interface, droop, optimisers and risk models."""
