services:
  loopid:
    build: .
    restart: unless-stopped
    stop_grace_period: 60s
    environment:
      LOOPID_TOKEN: ${LOOPID_TOKEN:?Set LOOPID_TOKEN to a secret of your choice}
      LOOPID_READ_TOKEN: ${LOOPID_READ_TOKEN:-}
    ports:
      - "127.0.0.1:8000:8000"
    volumes:
      - loopid-data:/data
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
      interval: 10s
      timeout: 5s
      start_period: 120s

volumes:
  loopid-data:
