"""How right it was: limit counting, linear error and out-of-sample confidence."""
