"""The service's interface to Kafka.

Only the subpackage `private` touches the private parts of Faust and aiokafka, and only this package imports it.
Outside this package, the service takes no more from aiokafka than its errors and its plain records.
"""
