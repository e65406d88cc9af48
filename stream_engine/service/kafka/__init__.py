"""Agents, transactions and clients: all that speaks to Kafka."""
