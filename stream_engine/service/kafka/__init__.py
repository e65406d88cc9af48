"""The service's interface to Kafka: `agents`, `broker`, `client`, `connecting`, `feed` and `transactions`.

Only the two `_hooks` modules touch the private parts of Faust and aiokafka, and only this package imports those two.
Outside it, the service takes no more from aiokafka than its errors and its plain records.
"""
