# Debian's PgBouncer, for compose.yaml.
FROM debian:bookworm-slim

RUN apt-get update \
    && apt-get install -y --no-install-recommends pgbouncer postgresql-client \
    && rm -rf /var/lib/apt/lists/*

COPY pgbouncer.ini /etc/pgbouncer/pgbouncer.ini
USER postgres
CMD printf '"postgres" "%s"\n' "$DB_PASSWORD" > /tmp/logins \
    && exec /usr/sbin/pgbouncer /etc/pgbouncer/pgbouncer.ini
