# One image for the channel broker, the monitor and the radio nodes.
FROM python:3.11-slim

# The base image has no bytecode, and a read-only container could never keep its own.
COPY requirements.lock /opt/
RUN pip install --no-cache-dir --no-deps --requirement /opt/requirements.lock \
 && python -m compileall -q -x 'site-packages|/tests?/' \
    "$(python -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')" \
 && useradd --uid 10001 --no-create-home fairband

# .dockerignore lets in only the five packages and the entrypoint.
COPY . /opt/fairband/
ENV PYTHONPATH=/opt/fairband PYTHONSAFEPATH=1 PYTHONUNBUFFERED=1 \
    OPENBLAS_NUM_THREADS=1 HOME=/tmp

# The slot loop is compiled here too, so that no container has to do it.
RUN python -m compileall -q /opt/fairband \
 && python -m airlink.native channel_broker.slots.loop monitor.analysis.passes \
    channel_broker.channels.building.rays \
 && chmod -R a+rX /opt/fairband

USER 10001:10001
ENTRYPOINT ["sh", "/opt/fairband/deploy/entrypoint.sh"]
CMD ["--help"]
