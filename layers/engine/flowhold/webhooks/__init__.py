"""Signed webhooks that an app receives: their declarations, and the providers' signatures."""
