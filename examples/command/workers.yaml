# yaml-language-server: $schema=../../populator.schema.json
defaults:
  shutdown: 10s

workers:
  mailer:
    thread: ./mailer.js
    args: [outbox]

  web:
    command: node server.js
    count: 2
    port: 8000
    env: { GREETING: Hello }
