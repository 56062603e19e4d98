# /etc/flow-tx-errors/config.yaml. The keys are the flags of `serve`; flags.md has them all.
store-tx-result-error-messages: true
# The only lasting folder that the unit may write to.
datadir: /var/lib/flow-tx-errors
access-node: 127.0.0.1:9000
execution-nodes: discover

rest-addr: 127.0.0.1:8071
rpc-addr: 127.0.0.1:9010

# Anyone may read this file. Secrets go into secrets.env beside it, with mode 600:
#
#     FLOW_TX_ERRORS_ADMIN_TOKEN=...
#     FLOW_TX_ERRORS_DATABASE_URL=postgres://writer:...@host/flow
