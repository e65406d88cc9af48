"""A transactional aiokafka loop that does nothing with its records: ADDRESS PREFIX RECORDS_PER_UPDATE RECORD_BYTES."""

import asyncio
import sys

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition


async def main(address, prefix, records_per_update, record_bytes):
    source, owed = TopicPartition(prefix + "updates", 0), 0.0
    consumer = AIOKafkaConsumer(bootstrap_servers=address, isolation_level="read_committed")
    producer = AIOKafkaProducer(bootstrap_servers=address, transactional_id=prefix, max_batch_size=512 * 1024)
    async with consumer, producer:
        consumer.assign([source])
        consumer.seek(source, 0)
        while True:
            if records := (await consumer.getmany(timeout_ms=1000, max_records=10_000)).get(source):
                async with producer.transaction():
                    for record in records:
                        owed += records_per_update
                        count = 1 if b"probe" in record.value else max(0, int(owed))
                        owed -= count
                        for _ in range(count):
                            value = record.value.ljust(record_bytes)
                            await producer.send(prefix + "associations", value, b"%032d" % record.offset, 0)
                    await producer.send_offsets_to_transaction({source: records[-1].offset + 1}, prefix + "intake")


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2], float(sys.argv[3]), int(sys.argv[4])))
