"""Telling people: the wording of messages, their routing, the digest and the senders."""
