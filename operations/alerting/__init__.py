"""What people do with alerts, their dispatch to receivers, and trials of rules."""
