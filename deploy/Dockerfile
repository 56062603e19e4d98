# From the root of a checkout: docker build -f deploy/Dockerfile -t flow-tx-errors .
FROM node:24-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc tsconfig.json ./
# `npm ci` runs one of these.
COPY scripts scripts
RUN npm ci --include=dev --no-audit --no-fund
COPY src src
RUN npm run build && npm prune --omit=dev --no-audit --no-fund

FROM node:24-bookworm-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY proto proto
RUN install -d -o node /data
USER node
ENV FLOW_TX_ERRORS_REST_ADDR=0.0.0.0:8071 FLOW_TX_ERRORS_RPC_ADDR=0.0.0.0:9010
# Without --database-url, the store is in this folder.
WORKDIR /data
VOLUME /data
EXPOSE 8071 9010
HEALTHCHECK --start-period=30s CMD ["node", "-e", "fetch('http://127.0.0.1:8071/readyz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
ENTRYPOINT ["node", "/app/dist/cli/main.js"]
CMD ["serve"]
