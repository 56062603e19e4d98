#!/bin/sh
# Runs once, when the primary's data is made.
set -eu
psql --username postgres --set ON_ERROR_STOP=1 <<'SQL'
\getenv writer WRITER_PASSWORD
\getenv reader READER_PASSWORD
\getenv replicator REPLICATION_PASSWORD
create user writer password :'writer';
create user reader password :'reader' in role pg_read_all_data;
create user replicator password :'replicator' replication;
create database flow owner writer encoding 'UTF8';
SQL
echo 'host replication replicator all scram-sha-256' >>"$PGDATA/pg_hba.conf"
