"""Membership of consumer groups, for the clients and for Faust."""
