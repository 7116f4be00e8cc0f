# The full image has a compiler, for any dependency that comes without a wheel.
FROM python:3.11.13-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md ./
COPY stream_pace stream_pace
COPY replay replay
COPY monitoring monitoring
RUN python -m venv /opt/stream-pace && /opt/stream-pace/bin/pip install --no-cache-dir .

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/stream-pace /opt/stream-pace
RUN useradd --uid 10001 --create-home pace && install -d -o pace /var/lib/stream-pace
ENV PATH=/opt/stream-pace/bin:$PATH
# Compiled for any CPU of this architecture, so that no container waits for the compiler.
ENV NUMBA_CACHE_DIR=/opt/stream-pace/compiled NUMBA_CPU_NAME=generic
RUN stream-pace compile
USER 10001
ENTRYPOINT ["stream-pace"]
CMD ["--help"]
