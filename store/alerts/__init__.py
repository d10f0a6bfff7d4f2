"""Alerts, the evidence behind them, and the messages that tell of them."""
