# mathprog-io with ODBC drivers for SQLite, MariaDB (and MySQL) and PostgreSQL.
# From the project's root: docker build -f docker/Dockerfile -t mathprog-io .
FROM python:3.12-slim-bookworm

RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        unixodbc odbcinst libsqliteodbc odbc-mariadb odbc-postgresql \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /src/
COPY mathprog_io /src/mathprog_io
COPY core /src/core
COPY drivers /src/drivers
RUN pip install --no-cache-dir "/src[all]" && rm -rf /src

RUN useradd --create-home modeller
USER modeller
WORKDIR /models
ENTRYPOINT ["mathprog-io"]
CMD ["--help"]
