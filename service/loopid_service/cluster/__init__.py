"""Several nodes behind one API, over NATS JetStream. docs/cluster.md has the design."""
