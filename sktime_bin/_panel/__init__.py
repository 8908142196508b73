"""The data contract: reading input, pairing it, and keeping its history."""
