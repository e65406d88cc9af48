# Build from the top of the repository: docker build -f deploy/Dockerfile -t stream-engine:1.1.0 .
FROM python:3.11-slim-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev
WORKDIR /src
COPY pyproject.toml setup.py README.md requirements.lock ./
COPY stream_engine stream_engine
# The lock pins the development tools too. As constraints, its versions apply only to what the service needs.
RUN sed -n '/^[a-z]/s/ \\$//p' requirements.lock > constraints.txt \
    && python -m venv /opt/stream-engine \
    && /opt/stream-engine/bin/pip install --no-cache-dir --constraint constraints.txt . \
    && /opt/stream-engine/bin/stream-engine --version | grep --fixed-strings '(compiled)'

FROM python:3.11-slim-bookworm
COPY --from=build /opt/stream-engine /opt/stream-engine
RUN useradd --uid 10001 --user-group --create-home stream-engine
USER 10001:10001
WORKDIR /home/stream-engine
ENV PATH=/opt/stream-engine/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    STREAM_ENGINE_HOST=0.0.0.0
EXPOSE 6066
ENTRYPOINT ["stream-engine"]
CMD ["serve"]
