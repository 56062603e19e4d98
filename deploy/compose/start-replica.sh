#!/bin/sh
# Copies the primary if there is no data yet, and then runs the given command.
set -eu
[ -s "$PGDATA/PG_VERSION" ] || pg_basebackup --dbname "$PRIMARY" --pgdata "$PGDATA" --write-recovery-conf --checkpoint fast
chmod 700 "$PGDATA"
exec "$@"
