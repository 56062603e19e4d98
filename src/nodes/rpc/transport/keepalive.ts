/** Without these probes, a NAT may forget a connection that is seldom used. */
export const TCP_KEEPALIVE_MS = 30_000;
