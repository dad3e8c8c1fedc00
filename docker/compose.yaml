# Servers for trying mathprog-io and for its tests. They listen on loopback only and
# keep nothing once they are removed. Set DB_PASSWORD for anything but a throwaway.
services:
  mysql:
    image: mysql:8.4
    environment:
      MYSQL_ROOT_PASSWORD: ${DB_PASSWORD:-mathprog}
      MYSQL_DATABASE: mathprog
    ports:
      - "127.0.0.1:${MYSQL_PORT:-33306}:3306"
    healthcheck:
      # Over TCP, because the image first starts a server that listens only on its socket.
      test: ["CMD", "mysqladmin", "ping", "--host=127.0.0.1", "--silent"]
      interval: 2s
      timeout: 5s
      retries: 60

  mariadb:
    image: mariadb:11.4
    environment:
      MARIADB_ROOT_PASSWORD: ${DB_PASSWORD:-mathprog}
      MARIADB_DATABASE: mathprog
    ports:
      - "127.0.0.1:${MARIADB_PORT:-33307}:3306"
    healthcheck:
      test: ["CMD", "healthcheck.sh", "--connect", "--innodb_initialized"]
      interval: 2s
      timeout: 5s
      retries: 60

  postgresql:
    image: postgres:17
    environment:
      POSTGRES_PASSWORD: ${DB_PASSWORD:-mathprog}
      POSTGRES_DB: mathprog
    ports:
      - "127.0.0.1:${POSTGRESQL_PORT:-35432}:5432"
    healthcheck:
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=postgres"]
      interval: 2s
      timeout: 5s
      retries: 60

  # S3. The access key is mathprog, and the secret key is the password.
  minio:
    image: minio/minio:RELEASE.2025-01-20T14-49-07Z
    command: server /data
    environment:
      MINIO_ROOT_USER: mathprog
      MINIO_ROOT_PASSWORD: ${DB_PASSWORD:-mathprog}
      MINIO_UPDATE: "off"
    ports:
      - "127.0.0.1:${MINIO_PORT:-39000}:9000"
    healthcheck:
      test: ["CMD", "mc", "ready", "local"]
      interval: 2s
      timeout: 5s
      retries: 60

  # The same PostgreSQL, through a pool in transaction mode.
  pgbouncer:
    build:
      context: pgbouncer
    depends_on:
      - postgresql
    environment:
      DB_PASSWORD: ${DB_PASSWORD:-mathprog}
    ports:
      - "127.0.0.1:${PGBOUNCER_PORT:-36432}:6432"
    healthcheck:
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--port=6432", "--username=postgres"]
      interval: 2s
      timeout: 5s
      retries: 60
