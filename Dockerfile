FROM node:24.22.3-bookworm-slim AS base
WORKDIR /app

FROM base AS build
COPY package.json package-lock.json ./
# The prepare script would run the compiler before there is anything to compile.
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build \
  && npm prune --omit=dev --ignore-scripts --no-audit --no-fund \
  && rm -r src tsconfig.json \
  && chmod -R a+rX . \
  && chmod a+x bin/fenlight.js

FROM base
COPY --from=build /app /app
# Open to all, as /tmp is, so that the container can run under any UID.
RUN ln -s /app/bin/fenlight.js /usr/local/bin/fenlight && mkdir -m 1777 /data
ENV NODE_ENV=production HOST=0.0.0.0 DATA_DIR=/data HOME=/data
USER 1000:1000
VOLUME /data
EXPOSE 3001 3002 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["node", "/app/scripts/healthcheck.mjs"]
# No shell and no npm in between, so that signals reach the server.
ENTRYPOINT ["fenlight"]
CMD ["start"]
